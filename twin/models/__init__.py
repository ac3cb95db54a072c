"""The physical and biological models, as pure functions of arrays. They know nothing of sensors, files or the clock.

- Activated sludge: the ``sludge`` package.
- Ozonation: ``contactor`` (ozone decay), ``inactivation`` (pathogens) and ``ct_credit`` (the regulatory credit).
- Sewers: ``catchment`` (rainfall-runoff), ``overflow`` (the overflow tank) and ``washoff`` (pollutants).
- Experiments: ``batch`` (batch kinetics and respirometry) and ``dispersion`` (tracer tests).

Each module states the units that it works in.
"""
