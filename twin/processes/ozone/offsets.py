"""How large the electrodes' offsets are and how fast they drift, from their history of references.

An electrode's differences from its references are a bias with a time scale, plus the references' noise.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from connectors.records import Fit
from twin.basics.arrays import Floats
from twin.inference.bias import log_likelihood
from twin.inference.mcmc import sample
from twin.plant.fingerprint import fingerprint
from twin.processes.fits import DETERMINED, Entries
from twin.processes.ozone.section import Contactor

FEWEST, MOST = 8, 400  # differences of one electrode
SAME_VISIT = 6 * 3600.0
APART = 1e11  # seconds; puts the differences after a recalibration out of reach of those before it
SPREADS = np.array([0.7, 0.5, 1.2])  # of the logarithms of offset, noise and time scale around the plant file's
LEAST_SHARE = 0.5  # of the stated offset; the references may share an error that no difference shows
LONGEST = 3.0  # times the stated time scale
SLIP = 0.5  # mg/L; a larger difference is taken for a slip of the pen
FORGOTTEN = 2 * 365 * 86_400.0
WALKERS = 32


@dataclass
class Differences:
    """One electrode's readings minus its references, in mg/L."""

    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    recalibrations: int = 0

    def add(self, time: float, difference: float) -> None:
        if abs(difference) > SLIP:
            return
        self.times, self.values = (
            [*self.times, time + APART * self.recalibrations][-MOST:],
            [*self.values, difference][-MOST:],
        )

    def remove(self, time: float) -> None:
        """The times are stored with a multiple of ``APART`` added, which costs them their last digits."""
        kept = [index for index, each in enumerate(self.times) if abs(each % APART - time) > 5e-4]
        self.times, self.values = [self.times[index] for index in kept], [self.values[index] for index in kept]

    def recent(self, now: float) -> tuple[Floats, Floats]:
        kept = np.remainder(self.times, APART) > now - FORGOTTEN
        return np.array(self.times)[kept], np.array(self.values)[kept]

    def recalibrate(self, time: float, adjustment: float) -> None:
        """An adjustment shows the offset that it removes, unless a sample of the same visit has shown it already."""
        if not self.times or time + APART * self.recalibrations - self.times[-1] > SAME_VISIT:
            self.add(time, -adjustment)
        self.recalibrations += 1


@dataclass(frozen=True)
class Drift:
    """What the references determine; the rest stays as the plant file has it."""

    offsets: dict[int, float] = field(default_factory=dict)  # by electrode
    time_scale: float | None = None
    reference_error: float = 0.0
    stated: str = ""  # the plant file's offsets section, which it started from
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
        if self.offsets:  # how well a recalibration does is no part of the fit
            learned["recalibration_error"] = stated.recalibration_error or max(e.offset for e in contactor.electrodes)
        offsets = stated.model_copy(update=learned)
        return contactor.model_copy(update={"electrodes": electrodes, "offsets": offsets})


def _posterior(times: Floats, values: Floats, stated: Floats, seed: int) -> Floats:
    """Draws of the logarithms of offset, noise and time scale over their ``stated`` values."""

    def log_posterior(logs: Floats) -> Floats:
        offset, noise, time_scale = (stated * np.exp(logs.clip(-20, 20))).T
        sigma, residuals = np.hypot(offset, noise), np.tile(values, (len(logs), 1))
        likelihood = log_likelihood(times, residuals, sigma, (offset / sigma) ** 2, time_scale.copy())
        return np.asarray(likelihood - 0.5 * ((logs / SPREADS) ** 2).sum(axis=1))

    return sample(
        log_posterior, SPREADS * np.random.default_rng(seed).standard_normal((WALKERS, 3)), seed, effective=200
    )


def fit_drift(entries: Entries, contactor: Contactor, record: dict[int, tuple[Floats, Floats]], seed: int) -> Drift:
    """``record`` has the times and values of each electrode's differences."""
    offsets, fits, reference_error, usual = {}, [], 0.0, contactor.offsets.time_scale
    time_scales = [usual] * len(contactor.electrodes)  # the filter has one for all, so the quickest counts
    for index, (times, values) in record.items():
        electrode, order = contactor.electrodes[index], np.argsort(times)
        stated = np.array([electrode.offset, contactor.offsets.grab_sample_error, contactor.offsets.time_scale])
        logs = _posterior(times[order], values[order], stated, seed + index)
        determined = logs.std(axis=0) < DETERMINED * SPREADS
        prior = SPREADS * np.random.default_rng(seed).standard_normal(logs.shape)
        offset, noise, time_scale = (stated * np.exp(np.where(determined, logs, prior))).T
        fits += [
            entries.of(f"offset_spread_{electrode.signal}", "mg/L", offset, determined[0]),
            entries.of(f"reference_error_{electrode.signal}", "mg/L", noise, determined[1]),
            entries.of(f"offset_time_scale_{electrode.signal}", "d", time_scale / 86_400, determined[2]),
        ]
        if determined[0]:
            seen = max(np.mean(offset**2), np.mean(values**2) - np.mean(noise**2)) ** 0.5
            offsets[index] = max(float(seen), LEAST_SHARE * electrode.offset)
        if determined[1]:
            reference_error = max(reference_error, float(np.median(noise)))
        if determined[2]:
            time_scales[index] = min(float(1 / np.mean(1 / time_scale)), LONGEST * usual)
    return Drift(offsets, min(time_scales), reference_error, fingerprint(contactor.offsets), fits)
