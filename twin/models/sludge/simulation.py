"""Runs an ensemble of plants through time, or to its steady state."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.models.sludge import kernel
from twin.models.sludge.asm1 import ASM1
from twin.models.sludge.biology import Biology
from twin.models.sludge.hydraulics import Drivers, forcing, route
from twin.models.sludge.lanes import LANES
from twin.models.sludge.layout import LAYERS, Layout
from twin.models.sludge.workspace import new_workspace, padded, plan_of, settler_rows, state_rows, tank_names

__all__ = ["Drivers", "Members", "Run", "State", "advance", "steady_state"]

_TANK_DAYS_PER_THREAD = 50  # the least work that is worth another thread: about a millisecond
# The search for a steady state simulates rounds of three periods. These settings are assumptions.
_PERIOD = 4.0  # d
_MOST_ROUNDS = 25
_STEADY_TOLERANCE = 1e-6  # the relative change over one period below which a member is steady


@dataclass(frozen=True)
class Members:
    """Each member's tank ``volumes`` [tanks, M] in m3, and those ``parameters`` at 15 °C that are not the defaults."""

    volumes: Floats
    parameters: Mapping[str, Floats | float] = field(default_factory=dict)


@dataclass(frozen=True)
class State:
    """The model's state, ``values`` [rows, M]: the settler's layers, and each tank with its controller's integral."""

    values: Floats
    biology: Biology = ASM1

    @property
    def tanks(self) -> Floats:
        """A writable view [tanks, states, M]."""
        rows = self.values[settler_rows(self.biology) :]
        width = len(tank_names(self.biology))
        return rows.reshape(len(rows) // width, width, rows.shape[1])[:, :-1]

    @property
    def layers(self) -> Floats:
        """A writable view [layers from the top, TSS and then the solubles, M]. An ideal settler ignores it."""
        rows = self.values[: settler_rows(self.biology)]
        return rows.reshape(LAYERS, len(rows) // LAYERS, rows.shape[1])


@dataclass(frozen=True)
class Run:
    """A member that ``diverged`` is NaN in the state, and in the other results from that interval on."""

    state: State
    tanks: Floats  # [T, tanks, states, M] at the end of each interval
    effluent: Floats  # [T, states, M] at the end of each interval
    effluent_flow: Floats  # [T, M]
    kla: Floats  # [T, tanks, M], the mean over each interval
    diverged: NDArray[np.bool_]  # [M]
    steps: int  # attempted, summed over the blocks of members


def advance(
    biology: Biology, layout: Layout, members: Members, state: State, drivers: Drivers, threads: int | None = None
) -> Run:
    """Simulate every member from ``state`` through the drivers' intervals.

    A large run is divided among the cores, or among at most ``threads``, which does not change the result. Negative
    concentrations in ``state`` count as zero.
    """
    count = _member_count(biology, layout, members, drivers, state.values.shape[1])
    if len(state.values) != state_rows(biology, layout.tanks):
        raise ValueError(
            f"The state has {len(state.values)} rows, which is not {biology.name} in {layout.tanks} tanks."
        )
    intervals = len(drivers.flow)
    width = padded(count)
    plan = plan_of(layout)
    with np.errstate(all="ignore"):
        flows = route(layout, drivers)
        packed = forcing(layout, members.volumes, drivers, flows, count)
    # The padding of the last block is NaN, so it counts as diverged and takes no steps.
    values = np.full((len(state.values), width), np.nan)
    values[:, :count] = state.values
    parameters = np.zeros((len(biology.parameters), width))
    for row, (name, default) in zip(parameters[:, :count], biology.parameters.items(), strict=True):
        row[:] = members.parameters.get(name, default)
    states = len(biology.states)
    results = _empty_results(layout.tanks, states, intervals, width)

    def integrate(start: int, stop: int) -> int:
        work = new_workspace(biology, layout)
        interval = float(drivers.interval)
        return int(kernel.integrate(biology, plan, work, interval, parameters, packed, values, results, start, stop))

    useful_threads = int(count * layout.tanks * intervals * drivers.interval / _TANK_DAYS_PER_THREAD)
    steps = _in_threads(integrate, width, min(useful_threads, width // LANES, threads or _cores()))
    effluent = results.effluent[..., :count]
    return Run(
        state=State(values[:, :count], biology),
        tanks=results.tanks.reshape(intervals, layout.tanks, states, width)[..., :count],
        effluent=effluent,
        effluent_flow=np.where(np.isnan(effluent[:, 0]), np.nan, flows.effluent),
        kla=results.air[..., :count] / drivers.interval,
        diverged=np.isnan(values[0, :count]),
        steps=steps,
    )


def _empty_results(tanks: int, states: int, intervals: int, width: int) -> kernel.Results:
    # One allocation, because malloc hands several smaller ones back to the system and faults them in at every call.
    memory = np.empty((tanks * states + states + tanks, intervals, width))
    parts = memory[: tanks * states], memory[tanks * states : -tanks], memory[-tanks:]
    return kernel.Results(*(part.reshape(intervals, len(part), width) for part in parts))


def _in_threads(integrate: Callable[[int, int], int], width: int, threads: int) -> int:
    """Divide ``width`` members among the threads in whole blocks, and add up the steps that they attempt."""
    if threads < 2:
        return integrate(0, width)
    edges = [width // LANES * thread // threads * LANES for thread in range(threads + 1)]
    others = _pool(os.getpid()).map(integrate, edges[1:-1], edges[2:])
    return integrate(0, edges[1]) + sum(others)


def steady_state(biology: Biology, layout: Layout, members: Members, drivers: Drivers) -> State:
    """Each member's steady state under constant drivers (T = 1), starting from the biology's inoculum.

    A member that diverges is NaN. One that never settles, for example because no sludge is wasted, is returned in its
    state after the last round.
    """
    if len(drivers.flow) != 1:
        raise ValueError(f"A steady state needs drivers for one interval, not {len(drivers.flow)}.")
    count = _member_count(biology, layout, members, drivers, 1)
    settled = State(np.zeros((state_rows(biology, layout.tanks), count)), biology)
    settled.tanks[:] = drivers.influent[0]
    for name, level in biology.inoculum.items():
        settled.tanks[:, biology.states.index(name)] = level
    period = replace(drivers, interval=_PERIOD)
    start = settled
    moving = np.ones(count, dtype=bool)
    for _ in range(_MOST_ROUNDS):
        early = advance(biology, layout, members, start, period).state
        middle = advance(biology, layout, members, early, period).state
        late = advance(biology, layout, members, middle, period).state
        settled.values[:, moving] = late.values[:, moving]
        moving &= (np.abs(late.tanks - middle.tanks) > _STEADY_TOLERANCE * (late.tanks + 0.01)).any(axis=(0, 1))
        if not moving.any():
            break
        start = State(np.where(moving, _extrapolated(early.values, middle.values, late.values), np.nan), biology)
    return settled


def _extrapolated(early: Floats, middle: Floats, late: Floats) -> Floats:
    """Aitken's extrapolation of three successive states to their limit.

    Only changes that are dying away are extrapolated, because the formula would lead a growing population to zero.
    """
    with np.errstate(all="ignore"):
        ratio = (late - middle) / (middle - early)
    ratio = np.where((ratio > 0) & (ratio < 1), np.minimum(ratio, 0.98), 0.0)
    return np.clip(late + (late - middle) * ratio / (1 - ratio), late / 10, late * 2)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A thread pool for each process, because threads do not survive a fork. The caller's thread uses the last core."""
    return ThreadPoolExecutor(max(1, _cores() - 1), f"sludge-{process}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _member_count(biology: Biology, layout: Layout, members: Members, drivers: Drivers, in_state: int) -> int:
    """The number of members on which all arrays agree. The kernel checks no bounds, so every shape is checked here."""
    unknown = members.parameters.keys() - biology.parameters.keys()
    if unknown:
        raise ValueError(f"{biology.name} has no parameter {', '.join(sorted(unknown))}.")
    if not 0 < drivers.interval < np.inf:
        raise ValueError(f"The interval must be a positive number of days, not {drivers.interval}.")
    feed = np.asarray(drivers.feed)
    if feed.shape != (layout.tanks,) or not (feed.min() >= 0 and feed.max() > 0):
        raise ValueError(f"The feed needs a share for each of {layout.tanks} tanks, none negative and not all zero.")
    if members.volumes.ndim != 2 or len(members.volumes) != layout.tanks:
        raise ValueError(f"The volumes must be [{layout.tanks}, members], not {list(members.volumes.shape)}.")
    counts = {in_state, members.volumes.shape[1], *map(np.size, members.parameters.values())}
    inner: dict[str, tuple[int, ...]] = dict.fromkeys(("flow", "return_flow", "waste_flow", "temperature"), ())
    inner |= {"influent": (len(biology.states),), "aeration": (layout.tanks,), "recycles": (len(layout.recycles),)}
    for name, middle in inner.items():
        shape = getattr(drivers, name).shape
        if len(shape) != len(middle) + 2 or shape[1:-1] != middle or shape[0] not in (1, len(drivers.flow)):
            expected = ", ".join(map(str, (f"{len(drivers.flow)} or 1", *middle, "members or 1")))
            raise ValueError(f"The driver {name} must be [{expected}], not {list(shape)}.")
        counts.add(shape[-1])
    if len(counts - {1}) > 1:
        raise ValueError(f"The arrays disagree on the number of members: {sorted(counts - {1})}.")
    return int(max(counts - {1}, default=1))
