"""The ozone contactor."""
