"""Observers as C99, with their own rounding inside their bounds. The C itself is in `templates`."""
