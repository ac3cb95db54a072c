"""Long-run risk of exceeding a limit, for ``twin risk``. The method is chapter 1 of Neumann (2007), Diss. ETH 16975.

Every parameter set is simulated in every year of weather, which keeps parameter uncertainty apart from natural
variability. ``alternatives`` builds the designs (``spills`` for an overflow tank, ``line`` for an activated-sludge
line), ``outcomes`` simulates them, and ``surface`` and ``summary`` compute the statistics.
"""
