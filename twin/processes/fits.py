"""What every scheduled fit has in common: its entries for the history, and the watch on the model's own error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from connectors.records import Fit
from twin.basics.arrays import Floats
from twin.inference.sampling import quantiles
from twin.processes.contract import Condition, Report

DETERMINED = 0.75  # the most that may be left of a prior's standard deviation
GROWTH, SWINGS = 2.0, 3.0  # an alarming error is this many times the usual one, and this many of its swings above it
FEWEST_FITS, MOST_FITS = 5, 60
ALPHA = "The share of the misfit that is the model's own error, not noise."


@dataclass(frozen=True)
class Entries:
    """Writes down one fit of one process."""

    time: float
    process: str

    def of(self, parameter: str, unit: str, draws: Floats, determined: bool = True) -> Fit:
        """For a parameter that is not ``determined``, pass draws of its prior."""
        low, median, high = quantiles(np.ravel(draws), [0.05, 0.5, 0.95]).tolist()
        return Fit(self.time, self.process, parameter, unit, low, median, high, "fitted" if determined else "prior")

    def errors(self, signal: str, unit: str, sigma: Floats, alpha: Floats, hours: Floats) -> Iterator[Fit]:
        yield self.of(f"sigma_{signal}", unit, sigma)
        yield self.of(f"alpha_{signal}", "1", alpha)
        yield self.of(f"tau_{signal}", "h", hours)


@dataclass
class Adequacy:
    """For one signal: the latest α, and the size of the misfit in each of the last fits."""

    alpha: Fit | None = None
    errors: list[float] = field(default_factory=list)
    counted_at: float = 0.0

    def add(self, alpha: Fit, error: float, spacing: float = 0.0) -> None:
        """Fits within ``spacing`` seconds count as one, or repeating them would make today's error the usual one."""
        if self.errors and alpha.time - self.counted_at < spacing:
            self.errors.pop()
        else:
            self.counted_at = alpha.time
        self.alpha, self.errors = alpha, [*self.errors, error][-MOST_FITS:]

    def report(self, report: Report, signal: str, valid_for: float) -> None:
        alarm, alpha = f"model_error/{report.process}/{signal}", self.alpha
        if alpha is None or report.time - alpha.time > valid_for:
            report.withhold("There is no recent fit.", f"alpha_{signal}")
            report.conditions.append(Condition(alarm, "low", None, "", signal=signal))
            return
        report.quote(f"alpha_{signal}", alpha, ALPHA)
        excess, ratio = -1.0, 1.0
        if len(self.errors) > FEWEST_FITS and alpha.q95 > 0.5:
            *past, latest = np.log(np.add(self.errors, 1e-12))
            usual = np.median(past)
            swing = 1.483 * np.median(np.abs(past - usual))
            excess, ratio = float(latest - usual - max(np.log(GROWTH), SWINGS * swing)), float(np.exp(latest - usual))
        message = (
            f"{report.process}: the model's error at {signal} has grown to {ratio:.1f} times what is usual here. "
            "Check the sensor, and whether the plant is still run as its file says."
        )
        report.conditions.append(Condition(alarm, "low", excess, message, 0.1, signal))
