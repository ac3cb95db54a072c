"""The compiled loops: blocks of members, intervals, steps and tanks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numba

from twin.basics.arrays import Floats
from twin.models.sludge import scheme, settler, tanks
from twin.models.sludge.biology import Biology
from twin.models.sludge.lanes import LANES, Index, Lane, Record, Rows, lanewise, maximum, where
from twin.models.sludge.layout import LAYERS
from twin.models.sludge.workspace import (
    AIR,
    ALIVE,
    CLOCK,
    PLANT_FORCING,
    REMAINING,
    Plan,
    Work,
    Workspace,
    group,
    layers_of,
    tank_of,
)

# Nothing here allocates, and without numba's runtime no array is reference-counted.
_inlined = numba.njit(_nrt=False, error_model="numpy", inline="always")


class Results(NamedTuple):
    """[T, rows, members] at the end of each interval, but ``air`` is the integral of KLa over it."""

    tanks: Floats
    effluent: Floats
    air: Floats


def _report(work: Work, values: Mapping[str, Lane], target: Record) -> None:
    alive = Record(work.clock, CLOCK).alive > 0
    for name, value in values.items():
        target[name] = where(alive, value, math.nan)


@lanewise
def _report_tank(biology: Biology, work: Work, contents: Rows, kla: Rows, tank: Index) -> None:
    here, air = tank_of(biology, work.state, tank), group(work.air, tank, AIR)
    _report(work, {state: here[state] for state in biology.states}, group(contents, tank, biology.states))
    _report(work, {"kla": maximum(0.0, air.total)}, group(kla, tank, ("kla",)))
    air.total = 0.0


@lanewise
def _report_layered(biology: Biology, work: Work, effluent: Rows, last: Index) -> None:
    outlet = settler.layered_outlet(biology, tank_of(biology, work.state, last), layers_of(biology, work.state)[0])
    _report(work, outlet, Record(effluent, biology.states))


@lanewise
def _report_ideal(biology: Biology, work: Work, effluent: Rows, last: Index) -> None:
    escaping = Record(work.forcing, PLANT_FORCING).escaping
    outlet = settler.ideal_outlet(biology, tank_of(biology, work.state, last), escaping)
    _report(work, outlet, Record(effluent, biology.states))


@lanewise
def _report_state(work: Work, state: Rows, row: Index) -> None:
    _report(work, {"value": work.state[row]}, group(state, row, ("value",)))


@_inlined
def _transport(biology: Biology, plan: Plan, work: Workspace, point: Floats, slope: Floats) -> None:
    last, recycles = len(plan.sensors) - 1, len(plan.recycles)
    for tank in range(last + 1):
        tanks.flow_through(biology, work, point, slope, tank, max(tank - 1, 0))
    for index in range(recycles):
        row = len(work.forcing) - recycles + index
        tanks.recycle(biology, work, point, slope, row, plan.recycles[index, 0], plan.recycles[index, 1])
    if plan.layered:
        settler.return_layered(biology, work, point, slope, last, plan.return_to)
    else:
        settler.return_ideal(biology, work, point, slope, last, plan.return_to)


@_inlined
def _attempt_step(biology: Biology, plan: Plan, work: Workspace) -> None:
    count = len(plan.sensors)
    scheme.choose_step(work)

    _transport(biology, plan, work, work.state, work.first)
    for tank in range(count):
        tanks.react_first(biology, work, tank, plan.sensors[tank])
    for tank in range(count):
        tanks.factorise(biology, work, tank)
    for tank in range(count):
        tanks.solve(biology, work, work.first, tank, max(tank - 1, 0))
        scheme.reach_tank(biology, work, tank)
    if plan.layered:
        settler.first_stage(biology, work, count - 1)
        for layer in range(LAYERS):
            scheme.reach_layer(biology, work, layer)

    _transport(biology, plan, work, work.trial, work.second)
    for tank in range(count):
        tanks.react_second(biology, work, tank, plan.sensors[tank])
    for tank in range(count):
        tanks.solve(biology, work, work.second, tank, max(tank - 1, 0))
    if plan.layered:
        settler.second_stage(biology, work, count - 1)
        for layer in range(LAYERS):
            scheme.propose_layer(biology, work, layer)
    for tank in range(count):
        scheme.propose_tank(biology, work, tank)

    scheme.judge(work)
    for tank in range(count):
        scheme.commit_tank(biology, work, tank)
    for layer in range(LAYERS if plan.layered else 0):
        scheme.commit_layer(biology, work, layer)


@_inlined
def _running(work: Workspace) -> bool:
    remaining = 0.0
    for lane in range(LANES):
        remaining += work.clock[REMAINING, lane]
    return remaining > 0


@_inlined
def _cross_interval(biology: Biology, plan: Plan, work: Workspace, interval: float) -> int:
    for lane in range(LANES):
        work.clock[REMAINING, lane] = interval
    scheme.start_clock(work)
    attempts = 0
    while _running(work):
        _attempt_step(biology, plan, work)
        attempts += 1
    for row in range(len(work.state)):
        scheme.tidy(work, row)
    return attempts


@numba.njit(cache=True, nogil=True, _nrt=False, error_model="numpy")
def integrate(
    biology: Biology,
    plan: Plan,
    work: Workspace,
    interval: float,
    parameters: Floats,
    forcing: Floats,
    state: Floats,
    results: Results,
    start: int,
    stop: int,
) -> int:
    """Advances ``state`` in place for the members from ``start`` to ``stop``, and counts the attempted steps.

    Every array is padded to whole blocks of lanes.
    """
    attempts, last = 0, len(plan.sensors) - 1
    for first in range(start, stop, LANES):
        block = slice(first, first + LANES)
        for lane in range(LANES):
            work.clock[ALIVE, lane] = 1.0
        for row in range(len(state)):
            scheme.admit(work, state[:, block], work.state, row)
            scheme.tidy(work, row)
        for time in range(len(forcing)):
            given, contents, air = forcing[time, :, block], results.tanks[time, :, block], results.air[time, :, block]
            for row in range(len(given)):
                scheme.admit(work, given, work.forcing, row)
            tanks.acclimatise(biology, work, parameters[:, block])
            attempts += _cross_interval(biology, plan, work, interval)
            for tank in range(last + 1):
                _report_tank(biology, work, contents, air, tank)
            if plan.layered:
                _report_layered(biology, work, results.effluent[time, :, block], last)
            else:
                _report_ideal(biology, work, results.effluent[time, :, block], last)
        for row in range(len(state)):
            _report_state(work, state[:, block], row)
    return attempts
