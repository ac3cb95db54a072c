"""The compiled loops over blocks of members, intervals, time steps and tanks.

``integrate`` is the entry point, and ``_attempt_step`` is one step of the method that ``scheme`` describes. A block is
``LANES`` members, which are computed together. ``point`` is a state at which the equations are evaluated, and
``slope`` receives the rates of change there.
"""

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
    """Arrays [T, rows, members]: concentrations at the end of each interval, and in ``air`` the integral of KLa."""

    tanks: Floats
    effluent: Floats
    air: Floats


def _report(work: Work, values: Mapping[str, Lane], target: Record) -> None:
    """Write ``values`` to the results, with NaN for the members that have diverged."""
    alive = Record(work.clock, CLOCK).alive > 0
    for name, value in values.items():
        target[name] = where(alive, value, math.nan)


@lanewise
def _report_tank(biology: Biology, work: Work, contents: Rows, kla: Rows, tank: Index) -> None:
    here = tank_of(biology, work.state, tank)
    air = group(work.air, tank, AIR)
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
    """Set ``slope`` to the tanks' rates of change from flow alone: through-flow, recycles and return sludge."""
    last = len(plan.sensors) - 1
    recycles = len(plan.recycles)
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

    # The first stage, at the present state. It also factorises W, which the second stage uses again.
    _transport(biology, plan, work, work.state, work.first)
    for tank in range(count):
        tanks.react_first(biology, work, tank, plan.sensors[tank])
    for tank in range(count):
        tanks.factorise(biology, work, tank)
    for tank in range(count):
        tanks.solve(biology, work, work.first, tank, max(tank - 1, 0))
        scheme.tank_to_midpoint(biology, work, tank)
    if plan.layered:
        settler.first_stage(biology, work, count - 1)
        for layer in range(LAYERS):
            scheme.layer_to_midpoint(biology, work, layer)

    # The second stage, at the midpoint.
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

    # Each member accepts or rejects the step on its own.
    scheme.control_step(work)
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
def _integrate_interval(biology: Biology, plan: Plan, work: Workspace, interval: float) -> int:
    """Step until every member of the block has finished the interval or diverged, and count the attempts."""
    for lane in range(LANES):
        work.clock[REMAINING, lane] = interval
    scheme.start_clock(work)
    attempts = 0
    while _running(work):
        _attempt_step(biology, plan, work)
        attempts += 1
    for row in range(len(work.state)):
        scheme.clip_to_zero(work, row)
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
    attempts = 0
    last = len(plan.sensors) - 1
    for first in range(start, stop, LANES):
        block = slice(first, first + LANES)
        for lane in range(LANES):
            work.clock[ALIVE, lane] = 1.0
        for row in range(len(state)):
            scheme.load_row(work, state[:, block], work.state, row)
            scheme.clip_to_zero(work, row)
        for time in range(len(forcing)):
            given = forcing[time, :, block]
            contents = results.tanks[time, :, block]
            air = results.air[time, :, block]
            for row in range(len(given)):
                scheme.load_row(work, given, work.forcing, row)
            tanks.set_temperature(biology, work, parameters[:, block])
            attempts += _integrate_interval(biology, plan, work, interval)
            for tank in range(last + 1):
                _report_tank(biology, work, contents, air, tank)
            if plan.layered:
                _report_layered(biology, work, results.effluent[time, :, block], last)
            else:
                _report_ideal(biology, work, results.effluent[time, :, block], last)
        for row in range(len(state)):
            _report_state(work, state[:, block], row)
    return attempts
