"""The smallest of a line's allowed actions that restores the wanted probability of keeping a permit."""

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
from twin.processes.sludge.whatif.from_current_state import Present
from twin.processes.sludge.whatif.outcome import ENERGY

LASTS = SLOTS_PER_HOUR + 1  # slots; by then the next has been worked out
NOTICEABLE = 0.05  # a change of a probability
STEPS = (0.25, 0.5, 0.75, 1.0)  # shares of what an action allows


@dataclass(frozen=True)
class Remedy:
    """``effect`` is on the permit's substance in the effluent (mg/L), and ``energy`` in kWh/d, over the next 24 h."""

    action: str
    restores: bool
    probability: float
    effect: Spread
    energy: Spread
    endangers: list[str]  # other permits


def _words(remedy: Remedy | None) -> str:
    if remedy is None:
        return "None of the allowed actions restores it."
    reached, effect = numbers.chance(remedy.probability), remedy.effect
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
    slot: int  # of the forecast that it rests on
    terms: str
    remedies: dict[str, Remedy | None]  # by permit; None where no action is of use


def advice_terms(line: Line) -> str:
    """Advice holds only while these stay as they are."""
    return fingerprint(line.actions, line.permits)


def append_advice(report: Report, advice: Advice | None, slot: int) -> list[str]:
    """Add what is known of a remedy to the message of each permit at risk, and name those permits."""
    remedies = advice.remedies if advice and slot - advice.slot <= LASTS else {}
    prefix, at_risk = f"permit_at_risk/{report.process}/", []
    for index, condition in enumerate(report.conditions):
        if condition.alarm.startswith(prefix) and (condition.excess or 0) > 0:
            at_risk.append(key := condition.alarm.removeprefix(prefix))
            if key in remedies:
                report.conditions[index] = replace(condition, message=f"{condition.message} {_words(remedies[key])}")
    return at_risk


def _ladder(line: Line) -> Iterator[list[Change]]:
    """Actions of equal size. One that names a value or a tank has no smaller steps."""
    allowed = [parse_action(text, line) for text in line.actions]
    for step in STEPS:
        yield [action.part(step) for action in allowed if action.kind in ("by", "share") or step == 1]


def _remedy(line: Line, key: str, action: Change, answer: Comparison) -> Remedy | None:
    chances = {chance.name: chance for chance in answer.compliance}
    if (reached := (chance := chances.pop(key)).scenario) is None or chance.base is None:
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


def advise(present: Present, permits: Sequence[str]) -> Advice:
    """Of actions of one size, that with the least energy wins. One that harms no other permit beats all that do."""
    line = present.plant.processes_of(Line)[present.name]

    @cache
    def tried(action: Change) -> Comparison | None:
        try:
            return present.compare(Question((action,)))
        except InputError:  # it cannot be simulated, so it cannot be advised
            return None

    def search(key: str) -> Remedy | None:
        seen: list[Remedy] = []
        for actions in _ladder(line):
            found = [_remedy(line, key, action, answer) for action in actions if (answer := tried(action))]
            seen += sorted(filter(None, found), key=lambda remedy: remedy.energy.mean)
            if harmless := [remedy for remedy in seen if remedy.restores and not remedy.endangers]:
                return harmless[0]
        best = max(seen, key=lambda remedy: remedy.probability, default=None)
        return next((remedy for remedy in seen if remedy.restores), best)

    return Advice(
        present.day.slot, advice_terms(line), {key: None if present.hopeless(key) else search(key) for key in permits}
    )
