"""Follow a record: which engine takes the next sample, what the two find together, and why a radius grows."""
