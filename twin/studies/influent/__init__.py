"""The stochastic influent generator of ``twin influent``, after Talebizadeh et al.

It fits a model to records of rain, temperature and influent, and generates simulated years from it. Start reading at
``model`` for the model's parts, ``fitting`` for how they are fitted, and ``years`` for how a year is generated.
"""
