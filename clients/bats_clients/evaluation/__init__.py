"""Runs agents over a data set, grades them, and works out what the figures can bear."""
