"""Calibrating a line on an archive: ensembles that the record does not refute."""
