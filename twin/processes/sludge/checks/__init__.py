"""Checks a line's sensors against each other and against the nitrogen balance."""
