"""Simulates an ensemble of activated-sludge plants. Start with ``simulation.advance`` and ``simulation.steady_state``.

- What is simulated: ``layout`` (tanks, recycles and settler), and a ``biology``: ``asm1`` or ``asm2d``, which use
  ``kinetics`` and ``fractions``.
- The equations: ``hydraulics`` (flows), ``tanks`` (mass balances), ``aeration`` and ``settler``.
- How they are solved: ``scheme`` (the time step), ``kernel`` (the compiled loops), ``workspace`` (the layout of
  memory) and ``lanes`` (vector instructions). Read ``lanes`` before any function that is marked ``@lanewise``.

Units are m3, d, g/m3 and °C. Members are the last axis of every array. In the shapes, T counts time intervals and M
members. "The benchmark" is the IWA Benchmark Simulation Model No. 1 (BSM1).
"""
