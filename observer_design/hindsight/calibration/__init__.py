"""Intervals for w and v from a log with a measured truth. They are evidence, so nothing here errs outward."""
