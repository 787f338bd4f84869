"""The route for equal steps with complete readings, where the radius is a convolution."""
