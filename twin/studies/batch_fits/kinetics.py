"""The models that can be fitted: their parameters, starting values and the ranges of their flat priors."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.least_squares import Box
from twin.models import batch
from twin.models.batch import Law, Respirometer

# Upper bound of k_s, as a multiple of the highest reading. Beyond it, the rate of a saturating law is within 5 % of
# first order at every reading, so that the two cannot be told apart.
HIGHEST_K_S = 20


@dataclass(frozen=True)
class Kinetics:
    """A rate law with the names of its fitted parameters.

    ``s0`` is the initial concentration, ``k_s`` the half-saturation constant and ``offset`` the probe's reading
    without oxygen, all in the unit of the readings. ``r_max`` is the maximum rate, in that unit per hour, and ``k``
    is the first-order rate constant (1/h). Only the respirometry models use the constants in ``respirometer``.
    """

    name: str
    law: Law
    parameters: tuple[str, ...] = ("s0", "r_max", "k_s")
    respirometer: Respirometer = field(default_factory=Respirometer)

    def curves(self, times: Floats, values: Floats) -> Floats:
        """Concentrations ``[sets, times]`` at ``times`` (h), for parameter ``values[sets, parameters]``."""
        columns = list(values.T[:, :, None])
        if self.law is Law.RESPIRATION:
            return self.varying_curves(times, columns)
        if self.law is Law.FIRST_ORDER:
            return batch.first_order(times, *columns)
        if self.law is Law.MONOD:
            return batch.monod(times, *columns)
        return batch.tessier(times, *columns)

    def varying_curves(self, times: Floats, columns: list[Floats]) -> Floats:
        """Like ``curves``, but integrated numerically, so that parameters may vary during the experiment.

        ``columns`` has an array for each parameter: ``[sets, 1]`` if it is constant, or ``[sets, times]`` if it varies.
        ``s0`` cannot vary.
        """
        named = dict(zip(self.parameters, columns, strict=True))
        s0 = columns[0][:, 0]
        rate = columns[1]  # r_max, or k for first order
        if "offset" not in named:
            k_s = named.get("k_s", np.array(np.inf))
            return batch.integrate(self.law, times, s0, rate, k_s, self.respirometer)
        # Model B (Daebel et al., eq. 15) rescales a solution of model A that aerates towards the probe's saturation.
        towards_probe = replace(self.respirometer, saturation=self.respirometer.probe_saturation)
        oxygen = batch.integrate(self.law, times, s0, rate, named["k_s"], towards_probe)
        return batch.probe_reading(oxygen, named["offset"], self.respirometer)

    def search(self, times: Floats, observed: Floats) -> tuple[Floats, Box]:
        """Three sets of starting values ``[3, parameters]`` for least squares, and the bounds of the flat priors.

        Both are scaled by the curve's height and by its mean rate until it has fallen halfway, so that they suit any
        unit. The factors are assumptions: the starts differ widely, and the bounds are far from any plausible value.
        """
        peak = observed.max()
        fall = np.ptp(observed)
        top = int(np.argmax(observed[: len(observed) // 2]))
        half_level = (observed[top] + observed[top:].min()) / 2
        half_time = times[top + np.argmax(observed[top:] <= half_level)]
        rate = fall / 2 / max(half_time, times[times > 0][0])
        ranges = {  # starting values, lower bound, upper bound
            "s0": ([peak] * 3, 1e-6 * peak, 10 * peak),
            "k": (rate / peak * np.array([0.3, 1.4, 5]), 1e-6 * rate / peak, 1000 * rate / peak),
            "r_max": (rate * np.array([1, 1.3, 2.5]), 1e-6 * rate, 1000 * rate),
            "k_s": (peak * np.array([0.02, 0.2, 1]), 1e-6 * peak, HIGHEST_K_S * peak),
            "offset": ([0.01 * peak] * 3, -peak, peak),
        }
        rows = [ranges[name] for name in self.parameters]
        starts, low, high = (np.array(column) for column in zip(*rows, strict=True))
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
