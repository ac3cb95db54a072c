"""A what-if and its answer: a base case and a scenario, run on the same members."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.inference.sampling import quantiles
from twin.plant.changes import Change, parse_change
from twin.plant.process_section import ProcessSection

NEGLIGIBLE = 1e-3  # of the base case; a smaller difference may be the solver's, and helps nobody


@dataclass(frozen=True)
class Question:
    """``given`` holds in both cases. The first ``after`` of the ``days`` are run but not judged."""

    changes: tuple[Change, ...]
    given: tuple[Change, ...] = ()
    days: int = 1
    after: int = 0


def pose(
    process: ProcessSection, changes: Sequence[str], given: Sequence[str] = (), days: int = 1, after: int = 0
) -> Question:
    if not changes:
        raise InputError(f"Name a change, as in {next(iter(process.levers()))}=+20%.")
    if not 0 <= after < days:
        raise InputError(f"Of {days} days, none is left to judge after {after}. Run more days, or leave out fewer.")
    try:
        first, second = (tuple(parse_change(text, process.levers()) for text in texts) for texts in (changes, given))
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}") from None
    return Question(first, second, days, after)


def unanswerable(reason: str) -> InputError:
    return InputError(f"The twin has no result to start from. {reason}")


@dataclass(frozen=True)
class Spread:
    mean: float
    q05: float
    q50: float
    q95: float

    @classmethod
    def of(cls, sample: Floats) -> Spread:
        return cls(float(sample.mean()), *quantiles(sample, [0.05, 0.5, 0.95]).tolist())


@dataclass(frozen=True)
class Effect:
    """``helps`` is the probability of a change for the better, or None if nothing changes or no way is better."""

    quantity: str
    unit: str
    base: Spread
    scenario: Spread
    difference: Spread
    helps: float | None


@dataclass(frozen=True)
class Chance:
    """The probability of meeting a permit or a target in each case. Without one, ``reason`` says why."""

    name: str
    terms: str
    wanted: float
    base: float | None
    scenario: float | None
    reason: str = ""


@dataclass(frozen=True)
class Comparison:
    effects: list[Effect]
    compliance: list[Chance]
    doubts: list[str]


def probability(share: float, members: float) -> float:
    """Jeffreys' estimate, for no ensemble can show that something is certain."""
    return float((share * members + 0.5) / (members + 1))


def effect(
    quantity: str,
    unit: str,
    base: Floats,
    scenario: Floats,
    better: Literal[-1, 0, 1] = -1,
    independent: float | None = None,
) -> Effect:
    """``better`` is the sign of a welcome difference. If members repeat, say how many are ``independent``."""
    difference = scenario - base
    signs = better * np.sign(difference) * (np.abs(difference) > NEGLIGIBLE * np.abs(base))
    helps = probability(float(np.mean(signs > 0)), independent or len(base)) if signs.any() else None
    return Effect(quantity, unit, Spread.of(base), Spread.of(scenario), Spread.of(difference), helps)
