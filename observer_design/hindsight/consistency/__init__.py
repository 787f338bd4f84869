"""The states that are consistent with a whole stretch of a log, as linear programs: `smooth` and `validate`."""
