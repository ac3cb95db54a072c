"""Assesses a line's effluent permits."""
