"""Dates, times of day and time zones as exports write them."""
