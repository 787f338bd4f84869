"""Plant files, gain files, logs and results on disk. Reading a file never runs code from it."""
