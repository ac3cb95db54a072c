"""Turning conditions into alarms."""
