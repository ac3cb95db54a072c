"""Fitting kinetic models to laboratory batch experiments, for ``twin fit``. Times are in hours.

``experiment`` reads the file, ``kinetics`` defines the models, ``fitting`` estimates their parameters and ``findings``
interprets the fit. ``study`` runs these steps, and ``text_output`` and ``figure`` present the result.

The modules refer to two sources by their first authors:

- Villez, Del Giudice, Neumann and Rieckermann, "Accounting for erroneous model structures in biokinetic process
  models", for the default error model of independent noise plus an autocorrelated bias.
- Daebel, Rieckermann, Neumann and Gujer, "Towards estimating parameter uncertainty under model structure deficits",
  chapter 5 of Neumann (2007), Diss. ETH 16975, for the other error methods and the respirometry models.
"""
