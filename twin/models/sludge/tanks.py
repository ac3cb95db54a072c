"""One stirred tank's part in a stage: its flows, its reactions, and its block of the implicit system.

The implicit system holds the flow to the next tank, aeration, and the dependence of every rate on the fast states.
It is block triangular, so one sweep down the tanks solves it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from twin.models.sludge.aeration import RESPONSE_RATE, Supply, oxygen_saturation, oxygen_target, supply
from twin.models.sludge.biology import Biology
from twin.models.sludge.kinetics import Sloped
from twin.models.sludge.lanes import Index, Lane, Number, Record, Rows, exp, lanewise, where
from twin.models.sludge.scheme import implicit_step
from twin.models.sludge.workspace import (
    AIR,
    CLOCK,
    CONTROL,
    PLANT_FORCING,
    Work,
    factor_names,
    forcing_of,
    group,
    influent_of,
    kinetic_names,
    tank_of,
)


@lanewise
def acclimatise(biology: Biology, work: Work, parameters: Rows) -> None:
    """The parameters and the matrix at the interval's temperature. A member with a negative parameter is given up."""
    given, kinetics = Record(parameters, tuple(biology.parameters)), Record(work.kinetics, kinetic_names(biology))
    temperature, clock = Record(work.forcing, PLANT_FORCING).temperature, Record(work.clock, CLOCK)
    sensible = (temperature > -10) & (temperature < 60)
    for name, default in biology.parameters.items():
        value = given[name]
        sensible &= (value >= 0) & (value <= 1e3 * (default or 1.0))
        if name in biology.at_10_degrees:
            value *= exp(math.log(default / biology.at_10_degrees[name]) / 5 * (temperature - 15))
        kinetics[name] = value
    kinetics.oxygen_saturation = oxygen_saturation(temperature)
    clock.alive = where(sensible, clock.alive, 0.0)
    matrix, coefficients = biology.matrix(kinetics), Record(work.coefficients, biology.entries)
    for process, state in biology.entries:
        coefficients[process, state] = matrix[process][state]


@lanewise
def flow_through(biology: Biology, work: Work, point: Rows, slope: Rows, tank: Index, upstream: Index) -> None:
    flows, influent = forcing_of(biology, work, tank), influent_of(biology, work)
    here, before = tank_of(biology, point, tank), tank_of(biology, point, upstream)
    change = tank_of(biology, slope, tank)
    fed, arriving, leaving = flows.fed, flows.from_upstream, flows.onward + flows.drawn
    for state in biology.states:
        change[state] = fed * influent[state] + arriving * before[state] - leaving * here[state]


@lanewise
def recycle(biology: Biology, work: Work, point: Rows, slope: Rows, row: Index, source: Index, target: Index) -> None:
    flow, origin, change = work.forcing[row], tank_of(biology, point, source), tank_of(biology, slope, target)
    for state in biology.states:
        change[state] += flow * origin[state]


@lanewise
def react_first(biology: Biology, work: Work, tank: Index, sensor: Index) -> None:
    """Completes the first stage's right-hand side, and notes the slopes from which W is made."""
    change, rates, air = _react(biology, work, work.state, work.first, tank, sensor)
    factors, step = group(work.factors, tank, factor_names(biology)), implicit_step(work)
    group(work.air, tank, AIR).first, factors.oxygen_free = air.kla, air.free
    for process, by in biology.dependencies:
        factors[process, by] = step * rates[process].slopes[by]
    tank_of(biology, work.first, tank).update(change)


@lanewise
def react_second(biology: Biology, work: Work, tank: Index, sensor: Index) -> None:
    change, _, air = _react(biology, work, work.trial, work.second, tank, sensor)
    group(work.air, tank, AIR).second = air.kla
    first = tank_of(biology, work.first, tank)
    tank_of(biology, work.second, tank).update({name: change[name] - first[name] for name in change})


def _converted(biology: Biology, work: Work, state: str, rates: Mapping[str, Number], start: Number) -> Number:
    """``start`` plus what processes at these rates make of one state: a column of the matrix."""
    stored = Record(work.coefficients, biology.entries)
    for process, rate in rates.items():
        if (entry := (process, state)) in biology.entries:
            start += (biology.constants[entry] if entry in biology.constants else stored[entry]) * rate
    return start


def _react(
    biology: Biology, work: Work, point: Rows, slope: Rows, tank: Index, sensor: Index
) -> tuple[dict[str, Lane], dict[str, Sloped], Supply]:
    """Adds the reactions and the air to the flows that ``slope`` already holds."""
    here, carried = tank_of(biology, point, tank), tank_of(biology, slope, tank)
    kinetics = Record(work.kinetics, kinetic_names(biology))
    rates = biology.sloped_rates({state: here[state] for state in biology.states}, kinetics)
    values = {process: rate.value for process, rate in rates.items()}
    change = {state: _converted(biology, work, state, values, carried[state]) for state in biology.states}

    control, driver = group(work.controls, tank, CONTROL), forcing_of(biology, work, tank).aeration
    ammonium, oxygen = tank_of(biology, point, sensor)[biology.ammonium], here[biology.oxygen]
    target, change["integral"] = oxygen_target(control, driver, ammonium, here.integral)
    deficit = kinetics.oxygen_saturation - oxygen
    air = supply(control, driver, target - oxygen, -change[biology.oxygen], deficit)
    change[biology.oxygen] += air.kla * deficit
    return change, rates, air


@lanewise
def factorise(biology: Biology, work: Work, tank: Index) -> None:
    """LU factors of W's block for the fast states, with the pivots inverted."""
    step, fast, coupled = implicit_step(work), biology.fast, biology.couplings
    factors, kla = group(work.factors, tank, factor_names(biology)), group(work.air, tank, AIR).first
    diagonal = 1 + step * forcing_of(biology, work, tank).onward
    block = {}
    for row, by in coupled:
        falling = {process: -factors[process, by] for process, state in biology.dependencies if state == by}
        block[row, by] = _converted(biology, work, row, falling, diagonal if row == by else -0.0)
        if row == by == biology.oxygen:
            block[row, by] = where(factors.oxygen_free > 0, block[row, by] + step * kla, 1 + step * RESPONSE_RATE)
        elif row == biology.oxygen:
            block[row, by] *= factors.oxygen_free
    for index, pivot in enumerate(fast):
        block[pivot, pivot] = 1 / block[pivot, pivot]
        for row in (row for row in fast[index + 1 :] if (row, pivot) in coupled):
            block[row, pivot] *= block[pivot, pivot]
            for by in (by for by in fast[index + 1 :] if (pivot, by) in coupled):
                block[row, by] -= block[row, pivot] * block[pivot, by]
    factors.update(block)
    factors.damping = 1 / diagonal


@lanewise
def solve(biology: Biology, work: Work, slope: Rows, tank: Index, upstream: Index) -> None:
    """Solves for the fast states, in place. The slow ones follow from the corrected rates, which keeps the balances."""
    fast, coupled, factors = biology.fast, biology.couplings, group(work.factors, tank, factor_names(biology))
    here, before = tank_of(biology, slope, tank), tank_of(biology, slope, upstream)
    change = {state: here[state] for state in biology.states}
    arriving = implicit_step(work) * forcing_of(biology, work, tank).from_upstream
    for state in biology.states:
        change[state] += (arriving * factors.oxygen_free if state == biology.oxygen else arriving) * before[state]
    for index, row in enumerate(fast):
        for by in (by for by in fast[:index] if (row, by) in coupled):
            change[row] -= factors[row, by] * change[by]
    for index, row in reversed(list(enumerate(fast))):
        for by in (by for by in fast[index + 1 :] if (row, by) in coupled):
            change[row] -= factors[row, by] * change[by]
        change[row] *= factors[row, row]
    corrections: dict[str, Number] = {}
    for process, by in biology.dependencies:
        corrections[process] = corrections.get(process, -0.0) + factors[process, by] * change[by]
    for state in (state for state in biology.states if state not in fast):
        change[state] = factors.damping * _converted(biology, work, state, corrections, change[state])
    here.update(change)
