"""The models that can be fitted: their parameters, starting values and the ranges of their flat priors."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.least_squares import Box
from twin.models import batch
from twin.models.batch import Law, Respirometer

HIGHEST_K_S = 20  # times the highest reading; beyond it no saturating law differs from first order


@dataclass(frozen=True)
class Kinetics:
    name: str
    law: Law
    parameters: tuple[str, ...] = ("s0", "r_max", "k_s")
    respirometer: Respirometer = field(default_factory=Respirometer)

    def curves(self, times: Floats, values: Floats) -> Floats:
        """Concentrations ``[K, n]`` for ``values[K, p]``."""
        columns = list(values.T[:, :, None])
        if self.law is Law.RESPIRATION:
            return self.varying_curves(times, columns)
        if self.law is Law.FIRST_ORDER:
            return batch.first_order(times, *columns)
        return (batch.monod if self.law is Law.MONOD else batch.tessier)(times, *columns)

    def varying_curves(self, times: Floats, columns: list[Floats]) -> Floats:
        """The same for one array a parameter: ``[K, 1]``, or but for s0 ``[K, n]`` where it changes on the way."""
        named, known = dict(zip(self.parameters, columns, strict=True)), self.respirometer
        s0, rate = columns[0][:, 0], columns[1]
        if "offset" not in named:
            return batch.integrate(self.law, times, s0, rate, named.get("k_s", np.array(np.inf)), known)
        # Eq. 15 has model A aerate towards the probe's saturation.
        oxygen = batch.integrate(
            self.law, times, s0, rate, named["k_s"], replace(known, saturation=known.probe_saturation)
        )
        return batch.probe_reading(oxygen, named["offset"], known)

    def search(self, times: Floats, observed: Floats) -> tuple[Floats, Box]:
        """Starting values ``[K, p]`` and bounds, from the curve's height and the time it takes to fall halfway."""
        peak, fall = observed.max(), np.ptp(observed)
        top = int(np.argmax(observed[: len(observed) // 2]))
        halfway = times[top + np.argmax(observed[top:] <= (observed[top] + observed[top:].min()) / 2)]
        rate = fall / 2 / max(halfway, times[times > 0][0])
        rows = {  # starts, lowest, highest
            "s0": ([peak] * 3, 1e-6 * peak, 10 * peak),
            "k": (rate / peak * np.array([0.3, 1.4, 5]), 1e-6 * rate / peak, 1000 * rate / peak),
            "r_max": (rate * np.array([1, 1.3, 2.5]), 1e-6 * rate, 1000 * rate),
            "k_s": (peak * np.array([0.02, 0.2, 1]), 1e-6 * peak, HIGHEST_K_S * peak),
            "offset": ([0.01 * peak] * 3, -peak, peak),
        }
        starts, low, high = (np.array(part) for part in zip(*(rows[name] for name in self.parameters), strict=True))
        return starts.T, Box(low, high, starts[:, 1])


MODELS = {
    kinetics.name: kinetics
    for kinetics in (
        Kinetics("first-order", Law.FIRST_ORDER, ("s0", "k")),
        Kinetics("monod", Law.MONOD),
        Kinetics("tessier", Law.TESSIER),
        Kinetics("respirometry-a", Law.RESPIRATION),
        Kinetics("respirometry-b", Law.RESPIRATION, ("s0", "r_max", "k_s", "offset")),
    )
}
