"""How the set that contains the estimation error moves from step to step."""
