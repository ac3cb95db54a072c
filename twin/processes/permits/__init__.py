"""Compliance with effluent permits, assessed on the recorded effluent joined with an ensemble forecast.

``section`` defines a permit, ``ledger`` keeps its record, and ``watch`` reports on it at each tick. A permit is
assessed either every 15-minute slot (``by_slot``) or at midnight (``by_day``, with ``rules`` and ``filling``).
``whole_run`` assesses a complete simulation instead. docs/reference/permits.md describes the method.
"""
