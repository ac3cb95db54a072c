"""Lengths of time, in seconds. Lines, sewers and permits all advance in slots of a quarter hour."""

SLOT, HOUR, DAY = 900.0, 3_600.0, 86_400.0
