"""The twin of an ozone contactor, after Neumann (2007), chapters 2 and 3.

Start with ``process``, which runs each tick. The other modules, in the order that data flows through them:

- ``corroboration``, ``related_signals`` and ``contradictions`` check the sensors against each other.
- ``electrodes`` with ``electrode_filter``, ``batch`` and ``laboratory`` each estimate the ozone decay constant.
- ``evidence`` combines those estimates into an ensemble, and ``assessment`` computes its inactivation.
- ``caution`` substitutes a conservative ensemble where a sensor is in doubt.
- ``results``, ``credit`` and ``conditions`` publish the estimates, the CT10 and the alarms.
"""
