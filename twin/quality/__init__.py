"""Sensor validation: which readings to believe, and the NAMUR NE 107 status of each signal."""
