"""The ``[sludge.NAME]`` and ``[calibration]`` sections of the plant file."""
