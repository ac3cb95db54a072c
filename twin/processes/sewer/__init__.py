"""The twin of a sewer: a catchment's rain, the flow that it delivers, and its overflow tank.

Start with ``process``, which runs each tick. The other modules, in the order that data flows through them:

- ``rainfall`` and ``record`` turn readings into series of rain and flow, in slots of a quarter of an hour.
- ``unknowns`` and ``delivery`` are the catchment's parameters and model, which ``calibration`` and ``refit`` fit.
- ``day_ahead`` forecasts the flow, with ``rain_ahead`` and ``error_model``. ``spill`` routes it through the tank.
- ``instruments``, ``cross_checks``, ``safer_rain`` and ``caution`` keep a faulty sensor from hiding a spill.

The *onflow* is the highest flow that the tank's throttle passes on to the plant.
"""
