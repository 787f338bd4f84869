"""The settled engine: for equal steps with every reading, whose error system does not vary."""
