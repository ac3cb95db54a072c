"""Tests of a replay against thresholds, or against an earlier replay. What cannot be judged fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from connectors.errors import InputError
from connectors.files.json_documents import read_document
from replay.summary import VERSION, Gate, Summary
from twin.inference.forecast_scores import FEWEST_CASES

# How much worse than the earlier replay a figure may be.
SKILL_DROP, COVERAGE_DRIFT, UNKNOWN_RISE, MET_CHANGE = 0.02, 0.03, 0.01, 0.05
ALARM_RISE = 0.1  # or one alarm; the same for exceedances without a warning
SAME_TIME = 3_600.0  # another tick interval moves the first and last tick

_TOO_FEW = f"cannot be judged: it takes {FEWEST_CASES} scored forecasts at each of 1, 2, 6 and 24 h."


@dataclass(frozen=True)
class Demands:
    min_skill: float | None = None
    min_coverage: float | None = None
    max_coverage: float | None = None
    max_alarms_per_day: float | None = None
    earlier: Summary | None = None


def read_summary(path: Path) -> Summary:
    mend = "Give --against the summary.json of an earlier twin replay"
    summary = read_document(path, Summary, VERSION, "summary of a replay", mend)
    try:
        _ends(summary)
    except ValueError:
        raise InputError(f"{path}: is damaged at first or last, which are no times. {mend}.") from None
    return summary


def _ends(summary: Summary) -> list[float]:
    return [datetime.fromisoformat(time).timestamp() for time in (summary.first, summary.last)]


def judge(summary: Summary, demands: Demands) -> list[Gate]:
    gates = [
        *_each_signal(summary, "min-skill", "skill", demands.min_skill),
        *_each_signal(summary, "min-coverage", "coverage_90", demands.min_coverage),
        *_each_signal(summary, "max-coverage", "coverage_90", demands.max_coverage),
    ]
    if (most := demands.max_alarms_per_day) is not None:
        rate = summary.alarm_load.per_day
        gates.append(Gate("max-alarms-per-day", rate <= most, f"{rate:.3g} alarms a day; at most {most:g} may be."))
    if demands.earlier:
        gates += [Gate("against", *outcome) for outcome in _against(summary, demands.earlier)]
    return gates


def _each_signal(summary: Summary, gate: str, figure: str, bound: float | None) -> Iterator[Gate]:
    if bound is None:
        return
    if not summary.signals:
        yield Gate(gate, False, "This cannot be judged: the plant has no signal that is forecast.")
    side, what = gate.split("-")
    for score in summary.signals:
        if (value := getattr(score, figure)) is None:
            yield Gate(gate, False, f"The {what} of {score.signal} {_TOO_FEW}")
        else:
            passed, words = (value >= bound, "at least") if side == "min" else (value <= bound, "at most")
            yield Gate(gate, passed, f"The {what} of {score.signal} is {value:.3f}; it must be {words} {bound:g}.")


def _against(now: Summary, then: Summary) -> Iterator[tuple[bool, str]]:
    if now.plant != then.plant:
        yield False, f"This cannot be judged: the earlier replay is of the plant {then.plant!r}."
    elif now.perfect_rain != then.perfect_rain:
        yield False, "This cannot be judged: only one of the two replays had --perfect-rain."
    elif any(abs(a - b) > SAME_TIME for a, b in zip(_ends(now), _ends(then), strict=True)):
        yield False, f"This cannot be judged: the earlier replay is of another period, {then.first} to {then.last}."
    else:
        yield from _forecasts_against(now, then)
        yield from _compliance_against(now, then)
        yield _count_against("Alarms raised", now.alarm_load.raised, then.alarm_load.raised)
        missed = {score.permit: score.exceedances - score.twin.caught for score in then.permits}
        for score in now.permits:
            if score.permit in missed:
                what = f"Exceedances of {score.permit} without a warning"
                yield _count_against(what, score.exceedances - score.twin.caught, missed[score.permit])


def _count_against(what: str, now: int, then: int) -> tuple[bool, str]:
    most = then + max(1, int(ALARM_RISE * then))
    return now <= most, f"{what}: {now}, against {then} earlier; at most {most} may be."


def _forecasts_against(now: Summary, then: Summary) -> Iterator[tuple[bool, str]]:
    scores = {score.signal: score for score in now.signals}
    for old in then.signals:
        if (new := scores.get(old.signal)) is None:
            yield False, f"{old.signal} is no longer forecast."
        elif new.skill is None or old.skill is None or new.coverage_90 is None or old.coverage_90 is None:
            yield False, f"The forecasts of {old.signal} {_TOO_FEW}"
        else:
            yield (
                new.skill >= old.skill - SKILL_DROP,
                f"The skill of {old.signal} is {new.skill:.3f}, against {old.skill:.3f} earlier; "
                f"it may fall by {SKILL_DROP}.",
            )
            yield (
                abs(new.coverage_90 - 0.9) <= abs(old.coverage_90 - 0.9) + COVERAGE_DRIFT,
                f"The coverage of {old.signal} is {new.coverage_90:.3f}, against {old.coverage_90:.3f} earlier; "
                f"it may lie {COVERAGE_DRIFT} further from 0.9.",
            )


def _compliance_against(now: Summary, then: Summary) -> Iterator[tuple[bool, str]]:
    wholes = {(each.process, each.name): each.whole for each in now.compliance}
    for each in then.compliance:
        name, old = f"The {each.kind} {each.process}/{each.name}", each.whole
        if (new := wholes.get((each.process, each.name))) is None:
            yield False, f"{name} is no longer assessed."
            continue
        yield (
            new.unknown_share <= old.unknown_share + UNKNOWN_RISE,
            f"{name} is unknown for {new.unknown_share:.3f} of the time, against {old.unknown_share:.3f} earlier; "
            f"that may rise by {UNKNOWN_RISE}.",
        )
        yield (
            abs(new.met_share - old.met_share) <= MET_CHANGE,
            f"{name} is met for {new.met_share:.3f} of the time, against {old.met_share:.3f} earlier; "
            f"that may change by {MET_CHANGE}.",
        )
