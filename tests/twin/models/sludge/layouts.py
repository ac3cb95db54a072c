"""Plants that are hard to integrate, and random ones."""

from dataclasses import replace

import numpy as np

from tests.twin.models.sludge.bsm1 import CONSTANT, LAYOUT, PLANT
from twin.models.sludge.layout import ByAmmonia, ByKla, ByOxygen, IdealSettler, Layout, Takacs
from twin.models.sludge.simulation import Members


def column(*values):
    return np.array(values, dtype=float)[:, None]


def operated(**settings):
    """The benchmark's constant drivers, with numbers or lists in place of some of them."""
    arrays = {name: np.array(value, dtype=float)[None, ..., None] for name, value in settings.items()}
    if "feed" in arrays:
        arrays["feed"] = arrays["feed"].ravel()
    return replace(CONSTANT, **arrays)


def upset(drivers):
    """Three hours in which the flow jumps between nothing and six times its mean, and the air is cut once."""
    flow = column(1, 2, 6, 6, 3, 0, 0, 1, 0.5, 1, 1.5, 1)
    air = column(1, 1, 1, 1.5, 1, 1, 0.5, 0, 0, 1, 1, 1)[..., None]
    return replace(
        drivers, flow=flow * drivers.flow, waste_flow=(flow > 0) * drivers.waste_flow, aeration=air * drivers.aeration
    )


CASCADE = ByAmmonia(sensor_tank=4, gain=1.0, integral_time=0.1, lowest_do=0.2, highest_do=3.0, max_kla=360)
HARD = {
    "benchmark": (LAYOUT, PLANT, CONSTANT),
    "thick and warm": (
        replace(LAYOUT, settler=Takacs(area=3000)),
        PLANT,
        operated(temperature=25, waste_flow=150, aeration=[0, 0, 360, 360, 200]),
    ),
    "low oxygen": (
        replace(LAYOUT, aeration=(ByKla(), *[ByOxygen(600)] * 4), settler=IdealSettler(), waste_from_tank=4),
        PLANT,
        operated(temperature=25, waste_flow=330, aeration=[0, 0.1, 0.3, 0.5, 0.2]),
    ),
    "ammonia control": (
        replace(LAYOUT, aeration=(ByKla(), ByKla(), CASCADE, CASCADE, ByOxygen(240))),
        PLANT,
        operated(aeration=[0, 0, 2, 2, 1]),
    ),
    "twelve tanks, some tiny": (
        Layout((*[ByKla()] * 4, *[ByOxygen(500)] * 7, ByKla()), recycles=((11, 2), (3, 0)), return_to=1),
        Members(column(60, 400, 200, 800, 150, 900, 900, 900, 900, 900, 600, 180)),
        operated(
            temperature=22,
            waste_flow=250,
            feed=[0.7, 0, 0, 0.2, 0, 0, 0.1, 0, 0, 0, 0, 0],
            recycles=[55000, 15000],
            aeration=[0, 0, 0, 0, 2, 2, 1, 0.5, 0.3, 2, 2, 0],
        ),
    ),
}


def random_plant(seed, ideal=None):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 13))
    ideal = seed % 2 if ideal is None else ideal
    kinds = [(ByKla(), 0), (ByKla(), 200), (ByOxygen(500), 1.5), (replace(CASCADE, sensor_tank=count - 1), 2)]
    aeration, settings = zip(*(kinds[kind] for kind in [*random.integers(0, 4, count - 1), 2]), strict=True)
    recycles = tuple(tuple(map(int, random.choice(count, 2, replace=False))) for _ in range(min(count - 1, seed % 4)))
    return_to = int(random.integers(0, min(count, 2)))
    layout = Layout(
        aeration,
        recycles,
        return_to,
        IdealSettler(0.002) if ideal else Takacs(area=2500, feed_layer=int(random.integers(3, 8))),
        int(random.integers(return_to, count)) if random.random() < 0.5 else None,
    )
    drivers = operated(
        feed=random.dirichlet(np.ones(count)) / 2 + np.eye(count)[0] / 2,
        recycles=[random.uniform(0, 60000 if source > target else 2500) for source, target in recycles],
        return_flow=random.uniform(10000, 25000),
        waste_flow=random.uniform(300, 800),
        temperature=random.uniform(10, 25),
        aeration=settings,
    )
    return layout, Members(column(*100 + 7000 * random.dirichlet(np.ones(count)))), drivers
