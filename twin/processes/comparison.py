"""What-if questions and their answers. A base case and a scenario are simulated with the same ensemble members."""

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

# A difference below this fraction of the base case counts as none, as it may be the solver's error. An assumption.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Question:
    """What happens with these changes?"""

    changes: tuple[Change, ...]  # applied in the scenario only
    given: tuple[Change, ...] = ()  # applied in both cases
    days: int = 1  # to simulate
    after: int = 0  # days at the start that are simulated but left out of the results


def parse_question(
    process: ProcessSection, changes: Sequence[str], given: Sequence[str] = (), days: int = 1, after: int = 0
) -> Question:
    """Build a question from the user's words, such as "air=+20%". Raises InputError if they are not valid."""
    if not changes:
        raise InputError(f"Name a change, as in {next(iter(process.levers()))}=+20%.")
    if not 0 <= after < days:
        raise InputError(f"Of {days} days, none is left to assess after {after}. Run more days, or leave out fewer.")
    try:
        parsed_changes = tuple(parse_change(text, process.levers()) for text in changes)
        parsed_given = tuple(parse_change(text, process.levers()) for text in given)
    except InputError as error:
        message = str(error)
        raise InputError(message if message.endswith("?") else f"{message.rstrip('.')}.") from None
    return Question(parsed_changes, parsed_given, days, after)


def unanswerable(reason: str) -> InputError:
    return InputError(f"The twin has no result to start from. {reason}")


@dataclass(frozen=True)
class Spread:
    """The mean and the 5th, 50th and 95th percentiles of an ensemble."""

    mean: float
    q05: float
    q50: float
    q95: float

    @classmethod
    def of(cls, sample: Floats) -> Spread:
        return cls(float(sample.mean()), *quantiles(sample, [0.05, 0.5, 0.95]).tolist())


@dataclass(frozen=True)
class Effect:
    """One quantity in both cases, and the difference for each member."""

    quantity: str
    unit: str
    base: Spread
    scenario: Spread
    difference: Spread
    helps: float | None  # the probability of an improvement; None if nothing changes or neither direction is better


@dataclass(frozen=True)
class Chance:
    """The probability of meeting a permit or a target in each case. Without one, ``reason`` says why."""

    name: str
    terms: str  # the permit or target in words
    wanted: float  # the probability below which its alarm is raised
    base: float | None
    scenario: float | None
    reason: str = ""


@dataclass(frozen=True)
class Comparison:
    effects: list[Effect]
    compliance: list[Chance]
    doubts: list[str]


def probability(share: float, members: float) -> float:
    """The probability of an event that occurs in this ``share`` of the members.

    It is the posterior mean under Jeffreys' prior, and so never 0 or 1: a finite ensemble cannot show certainty.
    """
    return float((share * members + 0.5) / (members + 1))


def effect(
    quantity: str,
    unit: str,
    base: Floats,
    scenario: Floats,
    better: Literal[-1, 0, 1] = -1,
    independent: float | None = None,
) -> Effect:
    """Compare a quantity, given as [member] in both cases.

    ``better`` is the sign of an improvement. If members are repeated, ``independent`` is the number of distinct ones.
    """
    difference = scenario - base
    signs = better * np.sign(difference) * (np.abs(difference) > NEGLIGIBLE * np.abs(base))
    helps = probability(float(np.mean(signs > 0)), independent or len(base)) if signs.any() else None
    return Effect(quantity, unit, Spread.of(base), Spread.of(scenario), Spread.of(difference), helps)
