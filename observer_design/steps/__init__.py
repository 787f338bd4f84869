"""A plant and a correction as discrete steps of the estimation error."""
