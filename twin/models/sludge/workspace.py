"""The layout of the arrays that the kernel reads and writes. Every array is [rows, members].

A state holds the settler's layers from the top, and then the tanks. The forcing (the inputs of one interval) holds the
rows for the whole plant, the influent, the tanks and the recycles, in that order. Each flow in it is divided by the
volume on which it acts, so it is in 1/d.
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

# Each tuple names a group of consecutive rows.
PLANT_FORCING = (
    "temperature",  # °C
    "longest_step",  # d
    "returned",  # the return sludge flow
    "rising",  # layered settler: the flow above the feed layer
    "sinking",  # layered settler: the flow below the feed layer
    "thickening",  # ideal settler: the underflow's solids over the feed's
    "escaping",  # ideal settler: the effluent's solids over the feed's
)
TANK_FORCING = ("fed", "from_upstream", "onward", "drawn", "aeration")  # see hydraulics.Flows and hydraulics.Drivers
CONTROL = ("by_kla", "by_ammonia", "max_kla", "gain", "reset_rate", "lowest_do", "highest_do")  # see layout.ByAmmonia
SETTLER = ("per_layer", "feed_layer", "v0", "v0_max", "r_h", "r_p", "f_ns", "x_t")  # per_layer is 1 / a layer's height
# Each member's step-size control.
CLOCK = (
    "remaining",  # d, of the interval
    "step",  # d, the step that is being attempted
    "proposed_step",  # d, the longest that the next step may be
    "attempts_left",  # before the member counts as diverged
    "error",  # of this step, as a multiple of the tolerance
    "undershoot",  # g/m3, the furthest that this step takes a concentration below zero
    "accepted",  # 1 or 0
    "alive",  # 1, or 0 once the member has diverged
)
REMAINING = CLOCK.index("remaining")
ALIVE = CLOCK.index("alive")
AIR = ("first", "second", "total")  # a tank's KLa at each stage, and its integral over the interval so far


class Plan(NamedTuple):
    """How the tanks are connected, in a form that numba accepts."""

    sensors: NDArray[np.int64]  # for each tank, the tank whose ammonium its controller reads
    recycles: NDArray[np.int64]  # rows of (from, to)
    return_to: int
    layered: bool  # whether the settler is layered rather than ideal


class Workspace(NamedTuple):
    """The working memory for one block of members."""

    state: Floats
    trial: Floats  # the state at the midpoint of a step, and later at its end
    first: Floats  # the slope of the first stage
    second: Floats  # the slope of the second stage
    forcing: Floats
    kinetics: Floats  # the parameters at the interval's temperature
    coefficients: Floats  # the entries of the stoichiometric matrix
    factors: Floats  # for each tank, the rates' derivatives and the LU factors
    settling: Floats  # for each layer, its coefficients in the implicit system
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
    """The group with this index, where ``rows`` holds a series of groups that each have these ``names``."""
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
    """The settings of the controllers and of the settler, repeated in every lane."""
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
    """The rows of each field of a ``Workspace`` from ``state`` to ``clock``, within one allocation."""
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
    """The number of members, rounded up to whole blocks."""
    return -(-members // LANES) * LANES
