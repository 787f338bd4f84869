"""Observers, their radius methods, and the bounds that they give."""
