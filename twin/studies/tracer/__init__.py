"""Tracer tests in sewers and contactors, for ``twin tracer``. Times are in seconds and lengths in metres.

Each subcommand has a module: ``sewer``, ``contactor``, ``arrival`` (for ``route``) and ``formulas``. They share
``curve``, which reads the file, ``pulse``, which locates the tracer in it, and ``fitting``, which fits a model to it.
``outcome`` and ``figure`` present the result.

"Rieckermann et al." is Rieckermann, Neumann, Ort, Huisman and Gujer (2005), Water Sci. Technol. 52(5).
"""
