"""Compliance with effluent permits: what has been recorded, joined with what is forecast."""
