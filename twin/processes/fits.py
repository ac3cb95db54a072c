"""What all scheduled fits share: their entries in the history of fits, and the alarm on a growing model error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from connectors.records import Fit
from twin.basics.arrays import Floats
from twin.inference.sampling import quantiles
from twin.processes.contract import Condition, Report

# All these values are assumptions.
# The data determine a parameter if its posterior standard deviation is at most this fraction of the prior's.
DETERMINED = 0.75
# The alarm is raised when the model error is this many times its usual size,
ALARM_RATIO = 2.0
# and this many standard deviations above it, on a logarithmic scale.
ALARM_DEVIATIONS = 3.0
# The deadband of that alarm, in the natural logarithm of the error.
DEADBAND = 0.1
# The earlier fits that are needed to know the usual error.
MIN_FITS = 5
# The number of fits whose errors are kept.
MAX_FITS = 60

# The standard deviation of a normal distribution is this many times its median absolute deviation.
_MAD_TO_SD = 1.483
_ALPHA_NOTE = "The fraction of the misfit that is model error rather than measurement noise."


@dataclass(frozen=True)
class Entries:
    """Builds the entries of one fit for the history of fits."""

    time: float
    process: str

    def of(self, parameter: str, unit: str, draws: Floats, determined: bool = True) -> Fit:
        """The entry of a parameter from its posterior ``draws``. If it is not ``determined``, pass its prior's."""
        low, median, high = quantiles(np.ravel(draws), [0.05, 0.5, 0.95]).tolist()
        return Fit(self.time, self.process, parameter, unit, low, median, high, "fitted" if determined else "prior")

    def errors(self, signal: str, unit: str, sigma: Floats, alpha: Floats, hours: Floats) -> Iterator[Fit]:
        """The entries of a signal's error model: its size, the fraction that is model error, its correlation time."""
        yield self.of(f"sigma_{signal}", unit, sigma)
        yield self.of(f"alpha_{signal}", "1", alpha)
        yield self.of(f"tau_{signal}", "h", hours)


@dataclass
class ModelErrorTracker:
    """Tracks how well the model fits one signal, from fit to fit."""

    alpha: Fit | None = None  # from the latest fit: the fraction of the misfit that is model error
    errors: list[float] = field(default_factory=list)  # the size of the misfit in each recent fit
    counted_at: float = 0.0  # when the last of these entries was started

    def add(self, alpha: Fit, error: float, spacing: float = 0.0) -> None:
        """Record a fit. Fits within ``spacing`` seconds count as one, so repeating them cannot make an error usual."""
        if self.errors and alpha.time - self.counted_at < spacing:
            self.errors.pop()
        else:
            self.counted_at = alpha.time
        self.alpha = alpha
        self.errors = [*self.errors, error][-MAX_FITS:]

    def report(self, report: Report, signal: str, valid_for: float) -> None:
        """Add α and the condition of the ``model_error`` alarm to the report. A fit is ``valid_for`` seconds."""
        alarm = f"model_error/{report.process}/{signal}"
        alpha = self.alpha
        if alpha is None or report.time - alpha.time > valid_for:
            report.withhold("There is no recent fit.", f"alpha_{signal}")
            report.conditions.append(Condition(alarm, "low", None, "", signal=signal))
            return
        report.quote(f"alpha_{signal}", alpha, _ALPHA_NOTE)
        excess = -1.0
        ratio = 1.0
        may_be_mostly_model_error = alpha.q95 > 0.5
        if len(self.errors) > MIN_FITS and may_be_mostly_model_error:
            *earlier, latest = np.log(np.add(self.errors, 1e-12))
            usual = np.median(earlier)
            robust_sd = _MAD_TO_SD * np.median(np.abs(earlier - usual))
            excess = float(latest - usual - max(np.log(ALARM_RATIO), ALARM_DEVIATIONS * robust_sd))
            ratio = float(np.exp(latest - usual))
        message = (
            f"{report.process}: the model's error at {signal} has grown to {ratio:.1f} times its usual size. "
            "Check the sensor, and whether the plant file still matches how the plant is operated."
        )
        report.conditions.append(Condition(alarm, "low", excess, message, DEADBAND, signal))
