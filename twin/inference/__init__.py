"""Statistics that know no plant."""
