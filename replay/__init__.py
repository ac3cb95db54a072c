"""Runs the engine on archived or simulated data, scores the results and writes the report.

Start with ``outputs.write_replay``. It collects the results in a ``Recording``, from which ``summary`` computes the
scores and ``report`` the page. ``operation`` builds the same recording from the journal of a live twin.
"""
