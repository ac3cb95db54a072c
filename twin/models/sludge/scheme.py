"""A two-stage linearly implicit W-method with a step size for each member.

With W = I - GAMMA h A, where A approximates the Jacobian of f:

    W first  = f(y)
    W second = f(y + h first / 2) - first
    y(t + h) = y + h first + h second

It is of second order whatever A is, and a steady state of f is a steady state of the step. Every term in A moves
mass from one place or state to another, so the step conserves whatever f does.
"""

from __future__ import annotations

import math
from functools import reduce

from twin.models.sludge.biology import Biology
from twin.models.sludge.lanes import Index, Lane, Record, Rows, clip, lanewise, maximum, minimum, where
from twin.models.sludge.workspace import AIR, CLOCK, PLANT_FORCING, Work, group, layer_names, settler_rows, tank_names

GAMMA = 1 - math.sqrt(0.5)

_RELATIVE, _ABSOLUTE = 0.03, 0.03
_SETTLER_RELATIVE, _SETTLER_ABSOLUTE = 0.1, 1.0
_OVERDRAFT = 1e-6  # g/m3
_SHORTEST_STEP = 1e-9  # d
# Each attempt costs a credit, and progress earns them back. That bounds the time a member can cost its block.
_CREDIT, _CREDIT_PER_DAY = 200.0, 14_400.0
_ABSURD = 1e7
_NEGLIGIBLE = 1e-30


def implicit_step(work: Work) -> Lane:
    return GAMMA * Record(work.clock, CLOCK).step


@lanewise
def admit(work: Work, source: Rows, target: Rows, row: Index) -> None:
    """Copies a row, and gives up the members for which it makes no sense."""
    clock = Record(work.clock, CLOCK)
    target[row] = value = source[row]
    clock.alive = where(abs(value) < _ABSURD, clock.alive, 0.0)


@lanewise
def tidy(work: Work, row: Index) -> None:
    """Forgives overdrafts, and drops traces before they become subnormal numbers, which are slow."""
    clock, value = Record(work.clock, CLOCK), work.state[row]
    work.state[row] = where(value < _NEGLIGIBLE, 0.0, value)
    clock.alive = where(abs(value) < _ABSURD, clock.alive, 0.0)


@lanewise
def start_clock(work: Work) -> None:
    """An interval remembers nothing of the steps before it, so a run can be cut at any boundary."""
    clock = Record(work.clock, CLOCK)
    clock.remaining = where(clock.alive > 0, clock.remaining, 0.0)
    clock.wish, clock.credit = Record(work.forcing, PLANT_FORCING).longest_step, _CREDIT


@lanewise
def choose_step(work: Work) -> None:
    """Divides what remains of the interval into equal steps no longer than the wish."""
    clock = Record(work.clock, CLOCK)
    clock.step = clock.remaining / maximum(1.0, (clock.remaining / clock.wish - 1e-6).ceil())
    clock.error = clock.deficit = 0.0


class _Unit:
    """A tank or a layer in each of the vectors of a step."""

    def __init__(self, work: Work, index: Index, names: tuple[str, ...], first_row: int = 0) -> None:
        vectors = (work.state, work.trial, work.first, work.second)
        self.state, self.trial, self.first, self.second = (group(v.after(first_row), index, names) for v in vectors)
        self.names, self.clock = names, Record(work.clock, CLOCK)

    def reach(self) -> None:
        distance = 0.5 * self.clock.step
        for name in self.names:
            self.trial[name] = self.state[name] + distance * self.first[name]

    def propose(self, watched: tuple[str, ...], absolute: float, relative: float) -> None:
        """Writes the end of the step to the trial state. Its error is its distance from the first-order step."""
        step, deficit, errors = self.clock.step, self.clock.deficit, []
        for name in self.names:
            correction = step * self.second[name]
            self.trial[name] = end = self.state[name] + step * self.first[name] + correction
            deficit = maximum(deficit, -end)
            if name in watched:
                errors.append(abs(correction) / (absolute + relative * abs(end)))
        worst = where(sum(errors, -0.0) < math.inf, reduce(maximum, errors), math.inf)
        self.clock.error, self.clock.deficit = maximum(self.clock.error, worst), deficit

    def commit(self) -> None:
        accepted = self.clock.accepted > 0
        for name in self.names:
            self.state[name] = where(accepted, self.trial[name], self.state[name])


def _tank(biology: Biology, work: Work, tank: Index) -> _Unit:
    return _Unit(work, tank, tank_names(biology), settler_rows(biology))


@lanewise
def reach_tank(biology: Biology, work: Work, tank: Index) -> None:
    _tank(biology, work, tank).reach()


@lanewise
def reach_layer(biology: Biology, work: Work, layer: Index) -> None:
    _Unit(work, layer, layer_names(biology)).reach()


@lanewise
def propose_tank(biology: Biology, work: Work, tank: Index) -> None:
    _tank(biology, work, tank).propose(tank_names(biology), _ABSOLUTE, _RELATIVE)


@lanewise
def propose_layer(biology: Biology, work: Work, layer: Index) -> None:
    _Unit(work, layer, layer_names(biology)).propose(("tss",), _SETTLER_ABSOLUTE, _SETTLER_RELATIVE)


@lanewise
def judge(work: Work) -> None:
    """Accepts the step if it is accurate and overdraws nothing, wishes for the next, and gives up the hopeless."""
    clock = Record(work.clock, CLOCK)
    running, solvent = clock.remaining > 0, clock.deficit <= _OVERDRAFT
    accepted = running & solvent & (clock.error <= 1)
    growth = clip(0.9 / clock.error.sqrt(), 0.2, where(solvent, 3.0, 0.5))
    growth = where(accepted, maximum(1.0, growth), growth)
    clock.wish = minimum(Record(work.forcing, PLANT_FORCING).longest_step, clock.step * growth)
    clock.accepted = where(accepted, 1.0, 0.0)
    progress = where(accepted, clock.step, 0.0)
    remaining = clock.remaining - progress
    clock.credit = minimum(_CREDIT, clock.credit - 1 + _CREDIT_PER_DAY * progress)
    hopeful = (clock.credit > 0) & (clock.wish > _SHORTEST_STEP)
    clock.alive = where(remaining > 0, where(hopeful, clock.alive, 0.0), clock.alive)
    clock.remaining = where(clock.alive > 0, remaining, 0.0)


@lanewise
def commit_layer(biology: Biology, work: Work, layer: Index) -> None:
    _Unit(work, layer, layer_names(biology)).commit()


@lanewise
def commit_tank(biology: Biology, work: Work, tank: Index) -> None:
    _tank(biology, work, tank).commit()
    clock, air = Record(work.clock, CLOCK), group(work.air, tank, AIR)
    air.total = where(clock.accepted > 0, air.total + clock.step * air.second, air.total)
