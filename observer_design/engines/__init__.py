"""The two ways to move the set that contains the error. Each is constants, and steps from one value to the next."""
