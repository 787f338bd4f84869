"""A nonlinear plant as linear steps with boxes, each for the present bounds on the state."""
