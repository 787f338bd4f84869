"""What users hold: observers, their bounds and their pictures."""
