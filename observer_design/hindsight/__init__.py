"""What needs a whole log: smoothing and validation."""
