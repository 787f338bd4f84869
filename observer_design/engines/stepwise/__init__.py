"""The stepwise engine: a zonotope of bounded size, moved and corrected one step at a time. It knows no plant."""
