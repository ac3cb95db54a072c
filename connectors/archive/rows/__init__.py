"""Turns a table's rows into readings, with their times, qualities and units."""
