"""Whether a model and its bounds can explain a whole log."""
