"""The mass balances of one stirred tank, for each stage of a time step (see ``scheme``, which defines W).

The approximate Jacobian in W holds the flow to the next tank, aeration, and the dependence of every rate on the fast
states. W is therefore block triangular, and one sweep down the tanks solves it. ``point`` is the state at which a stage
is evaluated, and ``slope`` collects the rates of change there, in g/(m3 d).
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from twin.models.sludge.aeration import RESPONSE_RATE, Supply, oxygen_saturation, oxygen_target, supply
from twin.models.sludge.biology import Biology
from twin.models.sludge.kinetics import Dual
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
def set_temperature(biology: Biology, work: Work, parameters: Rows) -> None:
    """Compute the parameters and the stoichiometric matrix at the interval's temperature.

    A member counts as diverged if a parameter is negative or over 1,000 times its default, or if the temperature is
    outside −10 to 60 °C.
    """
    given = Record(parameters, tuple(biology.parameters))
    kinetics = Record(work.kinetics, kinetic_names(biology))
    temperature = Record(work.forcing, PLANT_FORCING).temperature
    clock = Record(work.clock, CLOCK)
    plausible = (temperature > -10) & (temperature < 60)
    for name, default in biology.parameters.items():
        value = given[name]
        plausible &= (value >= 0) & (value <= 1e3 * (default or 1.0))
        if name in biology.at_10_degrees:
            value *= exp(math.log(default / biology.at_10_degrees[name]) / 5 * (temperature - 15))
        kinetics[name] = value
    kinetics.oxygen_saturation = oxygen_saturation(temperature)
    clock.alive = where(plausible, clock.alive, 0.0)
    matrix = biology.matrix(kinetics)
    coefficients = Record(work.coefficients, biology.entries)
    for process, state in biology.entries:
        coefficients[process, state] = matrix[process][state]


@lanewise
def flow_through(biology: Biology, work: Work, point: Rows, slope: Rows, tank: Index, upstream: Index) -> None:
    """Set the tank's rates of change to the influent and the flow from upstream, less the outflow."""
    flows = forcing_of(biology, work, tank)
    influent = influent_of(biology, work)
    here = tank_of(biology, point, tank)
    before = tank_of(biology, point, upstream)
    change = tank_of(biology, slope, tank)
    fed = flows.fed
    arriving = flows.from_upstream
    leaving = flows.onward + flows.drawn
    for state in biology.states:
        change[state] = fed * influent[state] + arriving * before[state] - leaving * here[state]


@lanewise
def recycle(biology: Biology, work: Work, point: Rows, slope: Rows, row: Index, source: Index, target: Index) -> None:
    """Add a recycle to its target tank. ``flow_through`` has already taken it out of its source."""
    flow = work.forcing[row]
    origin = tank_of(biology, point, source)
    change = tank_of(biology, slope, target)
    for state in biology.states:
        change[state] += flow * origin[state]


@lanewise
def react_first(biology: Biology, work: Work, tank: Index, sensor: Index) -> None:
    """Complete the first stage's right-hand side, and store the rates' derivatives, from which W is built."""
    change, rates, air = _react(biology, work, work.state, work.first, tank, sensor)
    factors = group(work.factors, tank, factor_names(biology))
    step = implicit_step(work)
    group(work.air, tank, AIR).first = air.kla
    factors.oxygen_free = air.free
    for process, by in biology.dependencies:
        factors[process, by] = step * rates[process].derivatives[by]
    tank_of(biology, work.first, tank).update(change)


@lanewise
def react_second(biology: Biology, work: Work, tank: Index, sensor: Index) -> None:
    """Complete the second stage's right-hand side: f at the midpoint, less the first slope."""
    change, _, air = _react(biology, work, work.trial, work.second, tank, sensor)
    group(work.air, tank, AIR).second = air.kla
    first = tank_of(biology, work.first, tank)
    tank_of(biology, work.second, tank).update({name: change[name] - first[name] for name in change})


def _net_production(biology: Biology, work: Work, state: str, rates: Mapping[str, Number], start: Number) -> Number:
    """``start`` plus the net production of one state by processes at these rates: a column of the matrix."""
    stored = Record(work.coefficients, biology.entries)
    for process, rate in rates.items():
        entry = (process, state)
        if entry in biology.entries:
            start += (biology.constants[entry] if entry in biology.constants else stored[entry]) * rate
    return start


def _react(
    biology: Biology, work: Work, point: Rows, slope: Rows, tank: Index, sensor: Index
) -> tuple[dict[str, Lane], dict[str, Dual], Supply]:
    """The tank's rates of change: the transport that ``slope`` already holds, plus reactions and aeration.

    The process rates and the aeration are returned too.
    """
    here = tank_of(biology, point, tank)
    carried = tank_of(biology, slope, tank)
    kinetics = Record(work.kinetics, kinetic_names(biology))
    rates = biology.rates_with_derivatives({state: here[state] for state in biology.states}, kinetics)
    values = {process: rate.value for process, rate in rates.items()}
    change = {state: _net_production(biology, work, state, values, carried[state]) for state in biology.states}

    control = group(work.controls, tank, CONTROL)
    driver = forcing_of(biology, work, tank).aeration
    ammonium = tank_of(biology, point, sensor)[biology.ammonium]
    oxygen = here[biology.oxygen]
    target, change["integral"] = oxygen_target(control, driver, ammonium, here.integral)
    deficit = kinetics.oxygen_saturation - oxygen
    air = supply(control, driver, target - oxygen, -change[biology.oxygen], deficit)
    change[biology.oxygen] += air.kla * deficit
    return change, rates, air


@lanewise
def factorise(biology: Biology, work: Work, tank: Index) -> None:
    """LU factors of W's block for the fast states, with the pivots inverted."""
    step = implicit_step(work)
    fast = biology.fast
    coupled = biology.couplings
    factors = group(work.factors, tank, factor_names(biology))
    kla = group(work.air, tank, AIR).first
    diagonal = 1 + step * forcing_of(biology, work, tank).onward
    block = {}
    for row, by in coupled:
        negated_derivatives = {process: -factors[process, by] for process, state in biology.dependencies if state == by}
        block[row, by] = _net_production(biology, work, row, negated_derivatives, diagonal if row == by else -0.0)
        # While the controller holds the oxygen, it depends on nothing but its own distance from the set point.
        if row == by == biology.oxygen:
            block[row, by] = where(factors.oxygen_free > 0, block[row, by] + step * kla, 1 + step * RESPONSE_RATE)
        elif row == biology.oxygen:
            block[row, by] *= factors.oxygen_free
    # Gaussian elimination without pivoting, over the entries that are not zero.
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
    """Solve this tank's block of W in place, after the tank upstream has been solved.

    The fast states come from the LU factors. The slow states follow from the corrected process rates, so that mass is
    conserved.
    """
    fast = biology.fast
    coupled = biology.couplings
    factors = group(work.factors, tank, factor_names(biology))
    here = tank_of(biology, slope, tank)
    before = tank_of(biology, slope, upstream)
    change = {state: here[state] for state in biology.states}
    arriving = implicit_step(work) * forcing_of(biology, work, tank).from_upstream
    for state in biology.states:
        change[state] += (arriving * factors.oxygen_free if state == biology.oxygen else arriving) * before[state]
    # Forward substitution, and then back substitution.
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
        change[state] = factors.damping * _net_production(biology, work, state, corrections, change[state])
    here.update(change)
