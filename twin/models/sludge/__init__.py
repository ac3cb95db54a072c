"""Activated sludge: biologies, layouts and the compiled kernel that runs an ensemble of them.

Units are m3, d, g/m3 and °C. Members are the last axis of every array.
"""
