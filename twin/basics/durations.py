"""Lengths of time, in seconds."""

SLOT = 900.0  # the time step of lines, sewers and permits: a quarter of an hour
HOUR = 3_600.0
DAY = 86_400.0
