"""Pass criteria ("gates") for a replay: thresholds on its scores, or a comparison with an earlier replay.

They test a changed plant file before it goes live. A gate that cannot be evaluated fails.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from connectors.errors import InputError
from connectors.files.json_documents import read_document
from replay.summary import VERSION, Gate, Summary
from twin.inference.forecast_scores import FEWEST_CASES

# How much worse than the earlier replay a result may be. All are assumptions.
SKILL_DROP = 0.02
COVERAGE_DRIFT = 0.03  # further from the nominal 0.9
UNKNOWN_RISE = 0.01  # of the time without a result
MET_CHANGE = 0.05  # of the time in compliance, either way: a sudden improvement deserves a look too
ALARM_RISE = 0.1  # of the count, or one alarm if that is more; also for exceedances without a warning

SAME_TIME = 3_600.0  # seconds by which the two periods may differ, since another tick interval moves their ends

_TOO_FEW = f"cannot be judged: it needs {FEWEST_CASES} scored forecasts at each of 1, 2, 6 and 24 h."


@dataclass(frozen=True)
class PassCriteria:
    """The criteria given on the command line. Those that are None are not tested."""

    min_skill: float | None = None
    min_coverage: float | None = None
    max_coverage: float | None = None
    max_alarms_per_day: float | None = None
    earlier: Summary | None = None


def read_summary(path: Path) -> Summary:
    remedy = "Give --against the summary.json of an earlier twin replay"
    summary = read_document(path, Summary, VERSION, "summary of a replay", remedy)
    try:
        _ends(summary)
    except ValueError:
        raise InputError(f"{path}: is damaged at first or last, which are not times. {remedy}.") from None
    return summary


def _ends(summary: Summary) -> list[float]:
    return [datetime.fromisoformat(time).timestamp() for time in (summary.first, summary.last)]


def judge(summary: Summary, demands: PassCriteria) -> list[Gate]:
    gates = [
        *_each_signal(summary, "min-skill", "skill", demands.min_skill),
        *_each_signal(summary, "min-coverage", "coverage_90", demands.min_coverage),
        *_each_signal(summary, "max-coverage", "coverage_90", demands.max_coverage),
    ]
    if (most := demands.max_alarms_per_day) is not None:
        rate = summary.alarm_load.per_day
        gates.append(Gate("max-alarms-per-day", rate <= most, f"{rate:.3g} alarms a day; the limit is {most:g}."))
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
        value = getattr(score, figure)
        if value is None:
            yield Gate(gate, False, f"The {what} of {score.signal} {_TOO_FEW}")
        elif side == "min":
            yield Gate(gate, value >= bound, f"The {what} of {score.signal} is {value:.3f}; the minimum is {bound:g}.")
        else:
            yield Gate(gate, value <= bound, f"The {what} of {score.signal} is {value:.3f}; the maximum is {bound:g}.")


def _against(now: Summary, earlier: Summary) -> Iterator[tuple[bool, str]]:
    if now.plant != earlier.plant:
        yield False, f"This cannot be judged: the earlier replay is of the plant {earlier.plant!r}."
    elif now.perfect_rain != earlier.perfect_rain:
        yield False, "This cannot be judged: only one of the two replays had --perfect-rain."
    elif any(abs(a - b) > SAME_TIME for a, b in zip(_ends(now), _ends(earlier), strict=True)):
        yield (
            False,
            f"This cannot be judged: the earlier replay is of another period, {earlier.first} to {earlier.last}.",
        )
    else:
        yield from _forecasts_against(now, earlier)
        yield from _compliance_against(now, earlier)
        yield _count_against("Alarms raised", now.alarm_load.raised, earlier.alarm_load.raised)
        missed = {score.permit: score.exceedances - score.twin.caught for score in earlier.permits}
        for score in now.permits:
            if score.permit in missed:
                what = f"Exceedances of {score.permit} without a warning"
                yield _count_against(what, score.exceedances - score.twin.caught, missed[score.permit])


def _count_against(what: str, now: int, earlier: int) -> tuple[bool, str]:
    most = earlier + max(1, int(ALARM_RISE * earlier))
    return now <= most, f"{what}: {now}, against {earlier} earlier; the limit is {most}."


def _forecasts_against(now: Summary, earlier: Summary) -> Iterator[tuple[bool, str]]:
    scores = {score.signal: score for score in now.signals}
    for old in earlier.signals:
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


def _compliance_against(now: Summary, earlier: Summary) -> Iterator[tuple[bool, str]]:
    wholes = {(each.process, each.name): each.whole for each in now.compliance}
    for each in earlier.compliance:
        name = f"The {each.kind} {each.process}/{each.name}"
        old = each.whole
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
