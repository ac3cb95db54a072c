"""A two-stage linearly implicit W-method with a step size for each member.

With W = I - GAMMA h A, where A approximates the Jacobian of f:

    W first  = f(y)
    W second = f(y + REACH h first) - 2 REACH first
    y(t + h) = y + h ((2 - WEIGHT) first + WEIGHT second)

It is of second order whatever A is, and a steady state of f is a steady state of the step. Every term in A moves
mass from one place or state to another, so the step conserves whatever f does.
"""

from __future__ import annotations

import math

from twin.models.sludge.biology import Biology
from twin.models.sludge.lanes import Index, Lane, Record, Rows, clip, lanewise, maximum, minimum, where
from twin.models.sludge.workspace import AIR, CLOCK, PLANT_FORCING, Work, group, layers_of, tank_of

GAMMA = 1 - math.sqrt(0.5)
REACH = 0.5
WEIGHT = 1 / (2 * REACH)

_RELATIVE, _ABSOLUTE = 0.03, 0.03
_SETTLER_RELATIVE, _SETTLER_ABSOLUTE = 0.1, 1.0
_OVERDRAFT = 1e-6  # g/m3
_SHORTEST_STEP = 1e-9  # d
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
    clock.wish = Record(work.forcing, PLANT_FORCING).longest_step


@lanewise
def choose_step(work: Work) -> None:
    """Divides what remains of the interval into equal steps no longer than the wish."""
    clock = Record(work.clock, CLOCK)
    clock.step = clock.remaining / maximum(1.0, (clock.remaining / clock.wish - 1e-6).ceil())
    clock.error = clock.deficit = 0.0


@lanewise
def reach(work: Work, row: Index) -> None:
    work.trial[row] = work.state[row] + REACH * Record(work.clock, CLOCK).step * work.first[row]


def _propose(work: Work, vectors: list[Record], name: str) -> tuple[Lane, Lane]:
    """Writes the end of the step to the trial state. Returns it, and its distance from the first-order step."""
    state, trial, first, second = vectors
    step = Record(work.clock, CLOCK).step
    correction = step * ((1 - WEIGHT) * first[name] + WEIGHT * second[name])
    trial[name] = end = state[name] + step * first[name] + correction
    return end, abs(correction)


def _note(work: Work, errors: list[Lane], ends: list[Lane]) -> None:
    clock = Record(work.clock, CLOCK)
    error, least = errors[0], ends[0]
    for other in errors[1:]:
        error = maximum(error, other)
    for other in ends[1:]:
        least = minimum(least, other)
    clock.error = maximum(clock.error, where(sum(errors) < math.inf, error, math.inf))
    clock.deficit = maximum(clock.deficit, -least)


@lanewise
def propose_tank(biology: Biology, work: Work, tank: Index) -> None:
    vectors = [tank_of(biology, rows, tank) for rows in (work.state, work.trial, work.first, work.second)]
    ends, errors = [], []
    for name in (*biology.states, "integral"):
        end, error = _propose(work, vectors, name)
        ends.append(end)
        errors.append(error / (_ABSOLUTE + _RELATIVE * abs(end)))
    _note(work, errors, ends)


@lanewise
def propose_settler(biology: Biology, work: Work) -> None:
    ends, errors = [], []
    layers = (layers_of(biology, rows) for rows in (work.state, work.trial, work.first, work.second))
    for vectors in map(list, zip(*layers, strict=True)):
        end, error = _propose(work, vectors, "tss")
        errors.append(error / (_SETTLER_ABSOLUTE + _SETTLER_RELATIVE * abs(end)))
        ends += [end, *(_propose(work, vectors, name)[0] for name in biology.solubles)]
    _note(work, errors, ends)


@lanewise
def judge(work: Work) -> None:
    """Accepts the step if it is accurate and overdraws nothing, and wishes for the next."""
    clock = Record(work.clock, CLOCK)
    running, solvent = clock.remaining > 0, clock.deficit <= _OVERDRAFT
    accepted = running & solvent & (clock.error <= 1)
    growth = clip(0.9 / clock.error.sqrt(), 0.2, where(solvent, 3.0, 0.5))
    growth = where(accepted, maximum(1.0, growth), growth)
    clock.wish = minimum(Record(work.forcing, PLANT_FORCING).longest_step, clock.step * growth)
    clock.accepted = where(accepted, 1.0, 0.0)
    remaining = where(accepted, clock.remaining - clock.step, clock.remaining)
    clock.alive = where((remaining > 0) & (clock.wish < _SHORTEST_STEP), 0.0, clock.alive)
    clock.remaining = where(clock.alive > 0, remaining, 0.0)


@lanewise
def commit(work: Work, row: Index) -> None:
    work.state[row] = where(Record(work.clock, CLOCK).accepted > 0, work.trial[row], work.state[row])


@lanewise
def commit_air(work: Work, tank: Index) -> None:
    clock, air = Record(work.clock, CLOCK), group(work.air, tank, AIR)
    mean = air.first + WEIGHT * (air.second - air.first)
    air.total = where(clock.accepted > 0, air.total + clock.step * mean, air.total)
