"""The scheduled fit of how large the electrodes' offsets are, and how fast they drift.

The data are an electrode's differences from its grab samples and recalibrations. They are modelled as an autocorrelated
offset plus the independent noise of the references. The results replace the plant file's values in the filter.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from connectors.records import Fit
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR
from twin.inference.bias import log_likelihood
from twin.inference.mcmc import sample
from twin.plant.fingerprint import fingerprint
from twin.processes.fits import DETERMINED, Entries
from twin.processes.ozone.section import Contactor

# Seconds added to the stored times at each recalibration, which makes the offsets before and after it independent.
RECALIBRATION_SHIFT = 1e11

# The values below are assumptions.
FEWEST_DIFFERENCES = 8  # that an electrode needs for a fit
MOST_DIFFERENCES = 400  # that are kept for an electrode
OLDEST_DIFFERENCE = 2 * 365 * DAY
LARGEST_DIFFERENCE = 0.5  # mg/L; a larger one is taken for a typing error
SAME_VISIT = 6 * HOUR  # within which a sample and a recalibration show the same offset
# Prior standard deviations of ln(offset), ln(noise) and ln(time scale), around the plant file's values.
PRIOR_SPREADS = np.array([0.7, 0.5, 1.2])
LEAST_OFFSET = 0.5  # times the stated offset, because the references may share an error that no difference shows
LONGEST_TIME_SCALE = 3.0  # times the stated time scale
WALKERS = 32  # of the MCMC sampler


@dataclass
class Differences:
    """One electrode's readings minus its references, in mg/L."""

    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    recalibrations: int = 0

    def add(self, time: float, difference: float) -> None:
        if abs(difference) > LARGEST_DIFFERENCE:
            return
        self.times = [*self.times, time + RECALIBRATION_SHIFT * self.recalibrations][-MOST_DIFFERENCES:]
        self.values = [*self.values, difference][-MOST_DIFFERENCES:]

    def remove(self, time: float) -> None:
        """Remove the difference at this time. The match is approximate, as shifted times lose their last digits."""
        kept = [index for index, each in enumerate(self.times) if abs(each % RECALIBRATION_SHIFT - time) > 5e-4]
        self.times = [self.times[index] for index in kept]
        self.values = [self.values[index] for index in kept]

    def recent(self, now: float) -> tuple[Floats, Floats]:
        kept = np.remainder(self.times, RECALIBRATION_SHIFT) > now - OLDEST_DIFFERENCE
        return np.array(self.times)[kept], np.array(self.values)[kept]

    def recalibrate(self, time: float, adjustment: float) -> None:
        """An adjustment shows the offset that it removes, unless a sample of the same visit has shown it already."""
        if not self.times or time + RECALIBRATION_SHIFT * self.recalibrations - self.times[-1] > SAME_VISIT:
            self.add(time, -adjustment)
        self.recalibrations += 1


@dataclass(frozen=True)
class Drift:
    """The result of the fit. Whatever the data do not determine keeps its value from the plant file."""

    offsets: dict[int, float] = field(default_factory=dict)  # standard deviations in mg/L, by electrode
    time_scale: float | None = None  # s
    reference_error: float = 0.0  # mg/L
    stated: str = ""  # fingerprint of the plant file's offsets section at the time of the fit
    fits: list[Fit] = field(default_factory=list)

    def applied_to(self, contactor: Contactor) -> Contactor:
        electrodes = [
            electrode.model_copy(update={"offset": self.offsets.get(index, electrode.offset)})
            for index, electrode in enumerate(contactor.electrodes)
        ]
        stated = contactor.offsets
        learned = {
            "time_scale": self.time_scale or stated.time_scale,
            "grab_sample_error": max(self.reference_error, stated.grab_sample_error),
        }
        if self.offsets:  # this error defaults to the offset, and must not shrink with the fitted one
            learned["recalibration_error"] = stated.recalibration_error or max(e.offset for e in contactor.electrodes)
        offsets = stated.model_copy(update=learned)
        return contactor.model_copy(update={"electrodes": electrodes, "offsets": offsets})


def _posterior(times: Floats, values: Floats, stated: Floats, seed: int) -> Floats:
    """MCMC draws of ln(value / stated value) for the offset, the noise and the time scale: [draws, 3]."""

    def log_posterior(logs: Floats) -> Floats:
        offset, noise, time_scale = (stated * np.exp(logs.clip(-20, 20))).T
        sigma = np.hypot(offset, noise)
        residuals = np.tile(values, (len(logs), 1))
        likelihood = log_likelihood(times, residuals, sigma, (offset / sigma) ** 2, time_scale.copy())
        return np.asarray(likelihood - 0.5 * ((logs / PRIOR_SPREADS) ** 2).sum(axis=1))

    start = PRIOR_SPREADS * np.random.default_rng(seed).standard_normal((WALKERS, 3))
    return sample(log_posterior, start, seed, effective=200)


def fit_drift(entries: Entries, contactor: Contactor, record: dict[int, tuple[Floats, Floats]], seed: int) -> Drift:
    """Fit each electrode in ``record``, which holds the times (s) and values (mg/L) of its differences."""
    offsets = {}
    fits = []
    reference_error = 0.0
    stated_time_scale = contactor.offsets.time_scale
    time_scales = [stated_time_scale] * len(contactor.electrodes)  # the filter has only one, and takes the shortest
    for index, (times, values) in record.items():
        electrode = contactor.electrodes[index]
        order = np.argsort(times)
        stated = np.array([electrode.offset, contactor.offsets.grab_sample_error, contactor.offsets.time_scale])
        logs = _posterior(times[order], values[order], stated, seed + index)
        determined = logs.std(axis=0) < DETERMINED * PRIOR_SPREADS
        prior = PRIOR_SPREADS * np.random.default_rng(seed).standard_normal(logs.shape)
        offset, noise, time_scale = (stated * np.exp(np.where(determined, logs, prior))).T
        fits += [
            entries.of(f"offset_spread_{electrode.signal}", "mg/L", offset, determined[0]),
            entries.of(f"reference_error_{electrode.signal}", "mg/L", noise, determined[1]),
            entries.of(f"offset_time_scale_{electrode.signal}", "d", time_scale / DAY, determined[2]),
        ]
        offset_determined, noise_determined, time_scale_determined = determined
        if offset_determined:
            variance = max(np.mean(offset**2), np.mean(values**2) - np.mean(noise**2))
            offsets[index] = max(float(variance**0.5), LEAST_OFFSET * electrode.offset)
        if noise_determined:
            reference_error = max(reference_error, float(np.median(noise)))
        if time_scale_determined:
            harmonic_mean = float(1 / np.mean(1 / time_scale))
            time_scales[index] = min(harmonic_mean, LONGEST_TIME_SCALE * stated_time_scale)
    return Drift(offsets, min(time_scales), reference_error, fingerprint(contactor.offsets), fits)
