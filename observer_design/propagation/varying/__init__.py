"""The step-by-step route, for uneven steps and missing readings."""
