"""Sensor validation: which readings are valid, and the NAMUR NE 107 status of each signal.

``inspection`` validates all signals of a plant, with one ``watch`` for each. The other modules hold the individual
checks. docs/methods/sensors.md describes them for users.
"""
