"""The tools that a model sees, one to a file."""
