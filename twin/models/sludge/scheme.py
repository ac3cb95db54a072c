"""The time step: a two-stage linearly implicit W-method, with an adaptive step size for each member.

For dy/dt = f(y) and a step h, let W = I - GAMMA h A, where A approximates the Jacobian of f. Then:

    W first  = f(y)
    W second = f(y + h first / 2) - first
    y(t + h) = y + h first + h second

The method is of second order whatever A is, and a steady state of f is a steady state of the step. Every term in A
moves mass from one place or state to another, so the step conserves whatever f does.

``tanks`` and ``settler`` solve for the two slopes. This module applies them and controls the step size.
"""

from __future__ import annotations

import math
from functools import reduce

from twin.models.sludge.biology import Biology
from twin.models.sludge.lanes import Index, Lane, Record, Rows, clip, lanewise, maximum, minimum, where
from twin.models.sludge.workspace import AIR, CLOCK, PLANT_FORCING, Work, group, layer_names, settler_rows, tank_names

GAMMA = 1 - math.sqrt(0.5)  # with the exact Jacobian, this value makes the method L-stable

# The error allowed in one step is absolute + relative × concentration. These tolerances are assumptions; the tests
# compare the results that they give with the benchmark and with a stiff solver.
_TANK_RELATIVE = 0.03
_TANK_ABSOLUTE = 0.03  # g/m3
_SETTLER_RELATIVE = 0.1
_SETTLER_ABSOLUTE = 1.0  # g/m3
_LARGEST_UNDERSHOOT = 1e-6  # g/m3; a step that takes a concentration further below zero is rejected

# A member counts as diverged when it passes one of these limits. They are assumptions, far outside normal operation.
_SHORTEST_STEP = 1e-9  # d
_LARGEST_VALUE = 1e7  # of any state or input
# A member has a budget of attempted steps, which is refilled as it advances. This bounds the time for which one stiff
# member can hold up the others in its block.
_ATTEMPT_BUDGET = 200.0
_ATTEMPTS_PER_DAY = 14_400.0  # one for each 6 s of simulated time

_NEGLIGIBLE = 1e-30  # g/m3; smaller concentrations are set to zero


def implicit_step(work: Work) -> Lane:
    """GAMMA h (d), the factor on the Jacobian in W."""
    return GAMMA * Record(work.clock, CLOCK).step


@lanewise
def load_row(work: Work, source: Rows, target: Rows, row: Index) -> None:
    """Copy one row into the workspace, and mark as diverged the members whose value is NaN or too large."""
    clock = Record(work.clock, CLOCK)
    target[row] = value = source[row]
    clock.alive = where(abs(value) < _LARGEST_VALUE, clock.alive, 0.0)


@lanewise
def clip_to_zero(work: Work, row: Index) -> None:
    """Set negative concentrations to zero, and tiny ones too, because subnormal numbers are slow to compute with."""
    clock = Record(work.clock, CLOCK)
    value = work.state[row]
    work.state[row] = where(value < _NEGLIGIBLE, 0.0, value)
    clock.alive = where(abs(value) < _LARGEST_VALUE, clock.alive, 0.0)


@lanewise
def start_clock(work: Work) -> None:
    """Reset the step size at the start of an interval, so that a run gives the same result wherever it is split."""
    clock = Record(work.clock, CLOCK)
    clock.remaining = where(clock.alive > 0, clock.remaining, 0.0)
    clock.proposed_step = Record(work.forcing, PLANT_FORCING).longest_step
    clock.attempts_left = _ATTEMPT_BUDGET


@lanewise
def choose_step(work: Work) -> None:
    """Divide what remains of the interval into equal steps no longer than the proposed step."""
    clock = Record(work.clock, CLOCK)
    clock.step = clock.remaining / maximum(1.0, (clock.remaining / clock.proposed_step - 1e-6).ceil())
    clock.error = clock.undershoot = 0.0


class _Compartment:
    """The rows of one tank or one settler layer, in the state, the trial state and the two slopes."""

    def __init__(self, work: Work, index: Index, names: tuple[str, ...], first_row: int = 0) -> None:
        vectors = (work.state, work.trial, work.first, work.second)
        self.state, self.trial, self.first, self.second = (group(v.after(first_row), index, names) for v in vectors)
        self.names = names
        self.clock = Record(work.clock, CLOCK)

    def to_midpoint(self) -> None:
        """Write the midpoint of the step to the trial state."""
        distance = 0.5 * self.clock.step
        for name in self.names:
            self.trial[name] = self.state[name] + distance * self.first[name]

    def propose(self, checked: tuple[str, ...], absolute: float, relative: float) -> None:
        """Write the end of the step to the trial state, and record the error of the ``checked`` states.

        The error is estimated as the distance from the first-order step, and is 1 at the tolerance.
        """
        step = self.clock.step
        undershoot = self.clock.undershoot
        errors = []
        for name in self.names:
            correction = step * self.second[name]
            self.trial[name] = end = self.state[name] + step * self.first[name] + correction
            undershoot = maximum(undershoot, -end)
            if name in checked:
                errors.append(abs(correction) / (absolute + relative * abs(end)))
        worst = where(sum(errors, -0.0) < math.inf, reduce(maximum, errors), math.inf)
        self.clock.error = maximum(self.clock.error, worst)
        self.clock.undershoot = undershoot

    def commit(self) -> None:
        """Make the trial state the state, for the members whose step was accepted."""
        accepted = self.clock.accepted > 0
        for name in self.names:
            self.state[name] = where(accepted, self.trial[name], self.state[name])


def _tank(biology: Biology, work: Work, tank: Index) -> _Compartment:
    return _Compartment(work, tank, tank_names(biology), settler_rows(biology))


@lanewise
def tank_to_midpoint(biology: Biology, work: Work, tank: Index) -> None:
    _tank(biology, work, tank).to_midpoint()


@lanewise
def layer_to_midpoint(biology: Biology, work: Work, layer: Index) -> None:
    _Compartment(work, layer, layer_names(biology)).to_midpoint()


@lanewise
def propose_tank(biology: Biology, work: Work, tank: Index) -> None:
    _tank(biology, work, tank).propose(tank_names(biology), _TANK_ABSOLUTE, _TANK_RELATIVE)


@lanewise
def propose_layer(biology: Biology, work: Work, layer: Index) -> None:
    _Compartment(work, layer, layer_names(biology)).propose(("tss",), _SETTLER_ABSOLUTE, _SETTLER_RELATIVE)


@lanewise
def control_step(work: Work) -> None:
    """Accept the step if it is accurate and leaves nothing negative, propose the next, and detect divergence."""
    clock = Record(work.clock, CLOCK)
    running = clock.remaining > 0
    non_negative = clock.undershoot <= _LARGEST_UNDERSHOOT
    accepted = running & non_negative & (clock.error <= 1)
    # The usual controller for an error of second order in the step, with a safety factor and limits on the change.
    growth = clip(0.9 / clock.error.sqrt(), 0.2, where(non_negative, 3.0, 0.5))
    growth = where(accepted, maximum(1.0, growth), growth)
    clock.proposed_step = minimum(Record(work.forcing, PLANT_FORCING).longest_step, clock.step * growth)
    clock.accepted = where(accepted, 1.0, 0.0)
    progress = where(accepted, clock.step, 0.0)
    remaining = clock.remaining - progress
    clock.attempts_left = minimum(_ATTEMPT_BUDGET, clock.attempts_left - 1 + _ATTEMPTS_PER_DAY * progress)
    within_limits = (clock.attempts_left > 0) & (clock.proposed_step > _SHORTEST_STEP)
    clock.alive = where(remaining > 0, where(within_limits, clock.alive, 0.0), clock.alive)
    clock.remaining = where(clock.alive > 0, remaining, 0.0)


@lanewise
def commit_layer(biology: Biology, work: Work, layer: Index) -> None:
    _Compartment(work, layer, layer_names(biology)).commit()


@lanewise
def commit_tank(biology: Biology, work: Work, tank: Index) -> None:
    _tank(biology, work, tank).commit()
    clock = Record(work.clock, CLOCK)
    air = group(work.air, tank, AIR)
    air.total = where(clock.accepted > 0, air.total + clock.step * air.second, air.total)
