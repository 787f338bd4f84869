"""An observer's numbers in forms that other tools run."""
