"""Statistical methods. Nothing here knows about plants, sensors or files; the processes and studies supply those.

- Filtering: ``ensemble`` (the ensemble Kalman filter) and ``kalman`` (the linear one).
- Forecasting: ``learners``, ``blending``, ``forecast_scores``, ``periodic_pattern`` and ``autoregression``.
- Least squares: ``regression`` and ``least_squares``. ``residuals`` tests a fit, and ``widening`` and ``mirroring``
  correct its uncertainty for autocorrelated residuals.
- Bayesian fitting: ``bias`` (the error model), ``bias_fit`` (for fast models), ``series_fit`` (for slow ones), and the
  sampler in ``mcmc`` and ``mixture``. ``pooling`` combines independent estimates of one quantity.
- Monte Carlo calibration and uncertainty: ``sampling``, ``behavioural``, ``glue``, ``importance`` and ``sensitivity``.
"""
