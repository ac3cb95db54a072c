"""How often the twin's 90 % bands hold the truth of simulated contactors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tests.simulated.contactor import SimulatedContactor, random_operation, random_plant
from twin.engine.core import Engine


@dataclass(frozen=True)
class Coverage:
    share: float
    width: float  # the median of the band's width over the truth


def measure(
    seeds: Iterable[int], hours: int, grab_every_hours: int | None = None, lot_variability: bool = True
) -> dict[str, Coverage]:
    """One plant for each seed, judged every half hour. An unknown result counts as a miss."""
    hits, widths = defaultdict(list), defaultdict(list)
    for seed in seeds:
        random = np.random.default_rng(seed)
        plant = random_plant(random, lot_variability)
        simulated = SimulatedContactor(plant.ozone["contactor"], random_operation(random, hours), random)
        engine = Engine(plant)
        engine.observe(simulated.readings(grab_every_hours))
        for time in simulated.times[::30].tolist():
            truth = simulated.truth(time)
            for estimate in engine.tick(time).estimates:
                if (true := truth.get(estimate.quantity)) is not None:
                    low, high = (
                        (np.nan, np.nan)
                        if estimate.q05 is None or estimate.q95 is None
                        else (estimate.q05, estimate.q95)
                    )
                    hits[estimate.quantity].append(low <= true <= high)
                    widths[estimate.quantity].append((high - low) / true)
    return {name: Coverage(float(np.mean(hits[name])), float(np.nanmedian(widths[name]))) for name in hits}
