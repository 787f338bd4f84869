"""Follow a record on the routes that its samples allow.

Each choice of a route rests on past samples only, so a live observer makes the same ones as a batch run.
"""
