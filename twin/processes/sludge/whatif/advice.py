"""Finds the smallest of a line's allowed actions that brings the probability of compliance back to its target."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

from connectors.errors import InputError
from twin.basics.slots import SLOTS_PER_HOUR
from twin.plant.changes import Change
from twin.plant.fingerprint import fingerprint
from twin.presentation import numbers
from twin.processes.comparison import Comparison, Question, Spread
from twin.processes.contract import Report
from twin.processes.sludge.section.levers import parse_action
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.whatif.from_current_state import CurrentState
from twin.processes.sludge.whatif.outcome import ENERGY

VALID_FOR = SLOTS_PER_HOUR + 1  # slots; by then the next hour's advice is ready
NOTICEABLE = 0.05  # the smallest change of a probability that counts as help or harm; an assumption
STEPS = (0.25, 0.5, 0.75, 1.0)  # the fractions of each allowed action that are tried, in this order


@dataclass(frozen=True)
class Remedy:
    """An action and its predicted outcome over the next 24 h."""

    action: str
    restores: bool  # whether the probability reaches its target
    probability: float  # of compliance, with the action
    effect: Spread  # the change of the permit's substance in the effluent, mg/L
    energy: Spread  # the change of the aeration energy, kWh/d
    endangers: list[str]  # other permits that the action puts at risk


def _advice_text(remedy: Remedy | None) -> str:
    if remedy is None:
        return "None of the allowed actions restores it."
    reached = numbers.chance(remedy.probability)
    effect = remedy.effect
    harm = f" It puts the {' and the '.join(remedy.endangers)} permit at risk." if remedy.endangers else ""
    if not remedy.restores:
        return f"None of the allowed actions restores it. The best, {remedy.action}, would give {reached}.{harm}"
    return (
        f"Advice: {remedy.action} is the smallest allowed action that restores it, to {reached}. Over 24 h it changes "
        f"the effluent by {effect.q50:+.2g} mg/L ({effect.q05:+.2g} to {effect.q95:+.2g}) and the aeration by "
        f"{round(remedy.energy.q50, -1) + 0:+.0f} kWh.{harm}"
    )


@dataclass(frozen=True)
class Advice:
    slot: int  # of the forecast on which it is based
    terms: str  # from ``advice_terms``
    remedies: dict[str, Remedy | None]  # by permit; None where no action is of use


def advice_terms(line: Line) -> str:
    """A fingerprint of the line's actions and permits. Advice is dropped when it changes."""
    return fingerprint(line.actions, line.permits)


def append_advice(report: Report, advice: Advice | None, slot: int) -> list[str]:
    """Append the advice to the message of each permit at risk, and return the keys of those permits."""
    remedies = advice.remedies if advice and slot - advice.slot <= VALID_FOR else {}
    prefix = f"permit_at_risk/{report.process}/"
    at_risk = []
    for index, condition in enumerate(report.conditions):
        if condition.alarm.startswith(prefix) and (condition.excess or 0) > 0:
            key = condition.alarm.removeprefix(prefix)
            at_risk.append(key)
            if key in remedies:
                report.conditions[index] = replace(
                    condition, message=f"{condition.message} {_advice_text(remedies[key])}"
                )
    return at_risk


def _actions_by_size(line: Line) -> Iterator[list[Change]]:
    """The allowed actions at each of ``STEPS``. One that names a value or a tank is tried only in full."""
    allowed = [parse_action(text, line) for text in line.actions]
    for step in STEPS:
        yield [action.part(step) for action in allowed if action.kind in ("by", "share") or step == 1]


def _remedy(line: Line, key: str, action: Change, answer: Comparison) -> Remedy | None:
    """What an action does for the permit ``key``, or None if it does not help noticeably."""
    chances = {chance.name: chance for chance in answer.compliance}
    chance = chances.pop(key)
    reached = chance.scenario
    if reached is None or chance.base is None:
        return None
    if reached < min(chance.wanted, chance.base + NOTICEABLE):
        return None
    endangers = [
        name
        for name, other in chances.items()
        if other.base is not None
        and other.scenario is not None
        and other.scenario < min(other.wanted, other.base - NOTICEABLE)
    ]
    differences = {effect.quantity: effect.difference for effect in answer.effects}
    effect = differences[f"effluent_{line.permits[key].of}"]
    return Remedy(str(action), reached >= chance.wanted, reached, effect, differences[ENERGY], endangers)


def advise(state: CurrentState, permits: Sequence[str]) -> Advice:
    """Search the actions from small to large for each permit.

    An action that harms no other permit is preferred to any that does. Among actions of the same size, the one that
    needs the least aeration energy is chosen.
    """
    line = state.plant.processes_of(Line)[state.name]

    @cache
    def tried(action: Change) -> Comparison | None:
        try:
            return state.compare(Question((action,)))
        except InputError:  # it cannot be simulated, so it cannot be advised
            return None

    def search(key: str) -> Remedy | None:
        seen: list[Remedy] = []
        for actions in _actions_by_size(line):
            found = [_remedy(line, key, action, answer) for action in actions if (answer := tried(action))]
            seen += sorted(filter(None, found), key=lambda remedy: remedy.energy.mean)
            if harmless := [remedy for remedy in seen if remedy.restores and not remedy.endangers]:
                return harmless[0]
        best = max(seen, key=lambda remedy: remedy.probability, default=None)
        return next((remedy for remedy in seen if remedy.restores), best)

    remedies = {key: None if state.cannot_be_restored(key) else search(key) for key in permits}
    return Advice(state.day.slot, advice_terms(line), remedies)
