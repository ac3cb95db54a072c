"""Tracer tests in sewers and contactors. Times are in seconds."""
