"""Offline calibration of an activated-sludge line on an archive, for ``twin calibrate``.

The result is a weighted ensemble of behavioural parameter sets: those whose simulations agree with the observations
within an accepted error. Start reading at ``outputs.write_calibration``. ``record`` validates the archive,
``experiment`` simulates it, ``search`` samples the ``priors``, and ``summary`` and ``report`` describe the result.
"""
