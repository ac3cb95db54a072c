"""Estimates a line's state and parameters from its sensors and laboratory samples."""
