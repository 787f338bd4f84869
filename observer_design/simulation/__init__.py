"""Trajectories that a plant allows: random ones, and the worst case for an observer."""
