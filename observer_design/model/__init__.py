"""The plant, its signals, and their sound passage from continuous time to samples."""
