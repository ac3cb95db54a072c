"""Where each number lies in the arrays that the kernel reads and writes. Every array is [rows, members].

A state holds the settler's layers from the top, then the tanks. The forcing of an interval holds the plant's
rows, the influent, the tanks and the recycles. Its flows are divided by the volume on which they act (1/d).
"""

from __future__ import annotations

from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.models.sludge.biology import Biology
from twin.models.sludge.lanes import LANES, Index, Record, Rows, aligned_rows
from twin.models.sludge.layout import LAYERS, ByAmmonia, ByKla, Layout, Takacs

PLANT_FORCING = ("temperature", "longest_step", "returned", "rising", "sinking", "thickening", "escaping")
TANK_FORCING = ("fed", "from_upstream", "onward", "drawn", "aeration")
CONTROL = ("by_kla", "by_ammonia", "max_kla", "gain", "reset_rate", "lowest_do", "highest_do")
SETTLER = ("per_layer", "feed_layer", "v0", "v0_max", "r_h", "r_p", "f_ns", "x_t")
CLOCK = ("remaining", "step", "wish", "credit", "error", "deficit", "accepted", "alive")
REMAINING, ALIVE = CLOCK.index("remaining"), CLOCK.index("alive")
AIR = ("first", "second", "total")


class Plan(NamedTuple):
    """The integers of a layout."""

    sensors: NDArray[np.int64]
    recycles: NDArray[np.int64]
    return_to: int
    layered: bool


class Workspace(NamedTuple):
    """Everything about one block of members. ``first`` and ``second`` are the slopes of a step's two stages."""

    state: Floats
    trial: Floats
    first: Floats
    second: Floats
    forcing: Floats
    kinetics: Floats
    coefficients: Floats
    factors: Floats
    settling: Floats
    air: Floats
    clock: Floats
    controls: Floats
    settler: Floats


# A Workspace as lanewise functions see it, with Rows for arrays.
Work = Any


def layer_names(biology: Biology) -> tuple[str, ...]:
    return ("tss", *biology.solubles)


def tank_names(biology: Biology) -> tuple[str, ...]:
    return (*biology.states, "integral")


def kinetic_names(biology: Biology) -> tuple[str, ...]:
    return (*biology.parameters, "oxygen_saturation")


def factor_names(biology: Biology) -> tuple[Any, ...]:
    return ("damping", "oxygen_free", *biology.dependencies, *biology.couplings)


def settler_rows(biology: Biology) -> int:
    return LAYERS * len(layer_names(biology))


def state_rows(biology: Biology, tanks: int) -> int:
    return settler_rows(biology) + tanks * len(tank_names(biology))


def forcing_rows(biology: Biology, layout: Layout) -> int:
    return len(PLANT_FORCING) + len(biology.states) + layout.tanks * len(TANK_FORCING) + len(layout.recycles)


def group(rows: Rows, index: int | Index, names: tuple[Any, ...]) -> Record:
    return Record(rows.after(index, len(names)), names)


def layers_of(biology: Biology, state: Rows) -> list[Record]:
    return [group(state, layer, layer_names(biology)) for layer in range(LAYERS)]


def tank_of(biology: Biology, state: Rows, tank: Index) -> Record:
    return group(state.after(settler_rows(biology)), tank, tank_names(biology))


def influent_of(biology: Biology, work: Work) -> Record:
    return Record(work.forcing.after(len(PLANT_FORCING)), biology.states)


def forcing_of(biology: Biology, work: Work, tank: Index) -> Record:
    return group(work.forcing.after(len(PLANT_FORCING) + len(biology.states)), tank, TANK_FORCING)


@lru_cache(maxsize=64)
def plan_of(layout: Layout) -> Plan:
    sensors = [control.sensor_tank if isinstance(control, ByAmmonia) else 0 for control in layout.aeration]
    return Plan(
        sensors=np.array(sensors, dtype=np.int64),
        recycles=np.array(layout.recycles, dtype=np.int64).reshape(-1, 2),
        return_to=int(layout.return_to),
        layered=isinstance(layout.settler, Takacs),
    )


@lru_cache(maxsize=64)
def _equipment(layout: Layout) -> tuple[Floats, Floats]:
    controls = []
    for control in layout.aeration:
        known = vars(control) | {"by_kla": isinstance(control, ByKla)}
        if isinstance(control, ByAmmonia):
            known |= {"by_ammonia": True, "reset_rate": 1 / control.integral_time}
        controls += [known.get(name, 0.0) for name in CONTROL]
    takacs = layout.settler if isinstance(layout.settler, Takacs) else Takacs()
    known = vars(takacs) | {"per_layer": LAYERS / takacs.height}
    settings = aligned_rows(len(controls) + len(SETTLER))
    settings.T[:] = controls + [known[name] for name in SETTLER]
    return settings[: len(controls)], settings[len(controls) :]


@lru_cache(maxsize=64)
def _partition(biology: Biology, layout: Layout) -> list[slice]:
    sizes = [
        *[state_rows(biology, layout.tanks)] * 4,
        forcing_rows(biology, layout),
        len(kinetic_names(biology)),
        len(biology.entries),
        layout.tanks * len(factor_names(biology)),
        2 * LAYERS,
        layout.tanks * len(AIR),
        len(CLOCK),
    ]
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


def new_workspace(biology: Biology, layout: Layout) -> Workspace:
    parts = _partition(biology, layout)
    rows = aligned_rows(parts[-1].stop)
    return Workspace._make([*(rows[part] for part in parts), *_equipment(layout)])


def padded(members: int) -> int:
    return -(-members // LANES) * LANES
