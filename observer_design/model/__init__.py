"""Intervals, plants and signals. Users' input is checked here."""
