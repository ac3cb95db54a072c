"""The answers that a report opens with."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from replay.alarm_load import ACCEPTABLE, seconds_since, spans
from replay.alarm_scores import AlarmScore
from replay.compliance import Compliance
from replay.recording import Recording
from replay.report.words import CHECKS, duration
from replay.summary import Summary
from twin.basics.durations import HOUR
from twin.inference.forecast_scores import FEWEST_CASES, SignalScore
from twin.presentation.numbers import chance, count, figure, percent
from twin.processes.display import Caveat
from twin.processes.registry import processes

Level = Literal["good", "open", "warn", "bad"]

USEFUL_SKILL, HONEST, MISLEADING = 0.05, (0.85, 0.95), 0.8
NOTICEABLE = 0.005  # of a sensor's readings, or of the time
MOST, ALWAYS_ON = 0.75, 0.5  # of the exceedances announced, and of the time with a warning
FEWEST_HOURS = 240  # to judge a stated probability; a day of them is worth about one independent case
OVERSTATED = 0.2  # by which a probability of compliance may exceed its outcome
ROUTINE = ("sensor_fault", "stale_input", "permit_", "low_probability", "twin_failed")  # told by other findings


@dataclass(frozen=True)
class Finding:
    level: Level
    answer: str
    detail: str


def verdict(recording: Recording, summary: Summary) -> dict[str, list[Finding]]:
    questions = {
        "Can the twin be trusted on this plant?": list(_trust(recording, summary)),
        "Were the targets and permits met?": [_compliance(each) for each in summary.compliance],
        "What needs attention?": sorted(_attention(recording, summary), key=lambda finding: finding.level != "bad")
        or [Finding("good", "Nothing else.", "No sensor was faulty for long, and the alarm load was within target.")],
    }
    return {question: findings for question, findings in questions.items() if findings}


def verdict_lines(recording: Recording, summary: Summary) -> Iterator[str]:
    for question, findings in verdict(recording, summary).items():
        yield question
        yield from (f"  {finding.answer} {finding.detail}" for finding in findings)


def _trust(recording: Recording, summary: Summary) -> Iterator[Finding]:
    plant = recording.plant
    if not plant.processes:
        yield Finding("open", "Only the sensors were checked.", "The plant file describes no process.")
    if summary.perfect_rain:
        detail = (
            "The twin was told the rain before it fell. No real forecast is as good, so live results will be worse."
        )
        yield Finding("warn", "This replay had a perfect rain forecast.", detail)
    for name, process in processes(plant).items():
        if failures := summary.alarms_raised.get(f"twin_failed/{name}"):
            yield Finding("bad", f"No: the twin of {name} failed.", f"This happened {count(failures, 'time')}.")
        known = [key for key, each in summary.quantities.get(name, {}).items() if each.known_share]
        if process.main_quantity not in known:
            yield Finding("warn", f"Cannot be told: {name} had no result.", "Start with the sensors.")
            continue
        yield from (_forecasts(score) for score in summary.signals if score.signal in process.section.forecast_signals)
        if caveat := process.caveat():
            yield _untested(recording, name, caveat)
    yield from (_warnings(score) for score in summary.permits if score.exceedances or score.twin.false_alarms)
    for each in summary.compliance:
        overstated = [b for b in each.reliability if b.cases >= FEWEST_HOURS and b.stated - b.held > OVERSTATED]
        if worst := max(overstated, key=lambda b: b.stated - b.held, default=None):
            detail = f"Where it stated about {chance(worst.stated)}, the permit held in {percent(worst.held)} of "
            answer = f"The probability for {each.process}/{each.name} was too hopeful."
            yield Finding("warn", answer, f"{detail}{count(worst.cases, 'hour')}.")


def _untested(recording: Recording, name: str, caveat: Caveat) -> Finding:
    longest = max(
        (
            seconds_since(periods, recording.start)
            for alarm, periods in spans(recording.alarms, recording.end).items()
            if alarm.split("/")[0] in caveat.contradicted_by and alarm.split("/")[1] == name
        ),
        default=0,
    )
    if not longest:
        return Finding("open", caveat.headline, caveat.detail)
    share = percent(longest / (recording.end - recording.start))
    detail = f"Its sources of evidence disagreed or were lacking for {share} of the time; grab samples would settle it."
    return Finding("warn", f"With care for the results of {name}.", f"{detail} {caveat.detail}")


def _forecasts(score: SignalScore) -> Finding:
    name, skill, coverage = score.signal, score.skill, score.coverage_90
    if skill is None or coverage is None:
        detail = f"That takes a moving signal and {FEWEST_CASES} scored forecasts at each of 1, 2, 6 and 24 h."
        return Finding("open", f"The forecasts of {name} cannot be judged yet.", detail)
    detail = (
        f"Their error was {100 * abs(skill):.0f} % {'below' if skill >= 0 else 'above'} that of the better plain "
        f"forecast, and the 90 % band held {100 * coverage:.1f} % of the readings"
    )
    detail += ": it is too narrow." if coverage < HONEST[0] else ": it is wide." if coverage > HONEST[1] else "."
    if skill < 0 or coverage < MISLEADING:
        return Finding("bad", f"No, not for forecasts of {name}.", detail)
    if skill < USEFUL_SKILL or coverage < HONEST[0]:
        return Finding("warn", f"With care for forecasts of {name}.", detail)
    return Finding("good", f"Yes, for forecasts of {name}.", detail)


def _warnings(score: AlarmScore) -> Finding:
    twin = score.twin
    detail = f"In {duration(score.days * 86_400)} it gave {count(twin.false_alarms, 'false warning')}"
    detail += f", and its warning stood for {percent(twin.share_active)} of the time."
    if (twin.share_active or 0) >= ALWAYS_ON:
        detail += " A warning that stands so long says little."
    if not score.exceedances:
        return Finding("warn", f"It warned of {score.permit}, but no exceedance followed.", detail)
    if twin.median_lead_h is not None:
        detail = f"The median lead was {duration(twin.median_lead_h * HOUR)}. {detail}"
    useful = (
        twin.ahead >= MOST * score.exceedances
        and twin.false_alarms <= twin.caught
        and (twin.share_active or 0) < ALWAYS_ON
    )
    if (plain := score.threshold) and plain.ahead > twin.ahead and plain.false_alarms <= twin.false_alarms:
        useful = False
        detail += f" A plain alarm on the probe did better: ahead of {plain.ahead}, with {plain.false_alarms} false."
    answer = f"It warned ahead of {twin.ahead} of {count(score.exceedances, 'scored exceedance')} of {score.permit}."
    return Finding("good" if useful else "warn", answer, detail)


def _compliance(each: Compliance) -> Finding:
    whole, permit = each.whole, each.kind == "permit"
    name = f"the {each.name} {each.kind} of {each.process} ({figure(each.limit)} {each.unit})"
    shares = {
        "met": whole.met_share,
        "at risk" if permit else "not assured": whole.short_share,
        "exceeded": whole.exceeded_share,
        "unknown": whole.unknown_share,
    }
    detail = "It was " + ", ".join(f"{state} for {percent(share)}" for state, share in shares.items() if share)
    detail += f" of the time. To count as met it needs a probability of {100 * each.confidence:g} %"
    lowest = whole.lowest_probability
    detail += "." if lowest is None else f"; the lowest was {chance(lowest, each.confidence)}."
    if whole.degraded_share > NOTICEABLE:
        detail += f" For {percent(whole.degraded_share)} of the time it was met only by a result in doubt."
    if whole.unknown_share > NOTICEABLE and each.why_unknown:
        detail += f" A typical reason for unknown: {each.why_unknown}"
    if failed := sum(bool(day.exceeded_share if permit else day.short_share) for day in each.days):
        what = f"was {'exceeded' if permit else 'not always assured'} on {count(failed, 'day')}"
        return Finding("bad", f"No: {name} {what if permit or whole.met_share else 'was never assured'}.", detail)
    if whole.unknown_share == 1:
        return Finding("warn", f"Unknown: nothing can be said of {name}.", detail)
    if whole.unknown_share:
        level: Level = "warn" if whole.unknown_share > NOTICEABLE or whole.short_share else "open"
        what = "was not found exceeded" if permit else "was met whenever there was a result"
        return Finding(level, f"Not known throughout: {name} {what}.", detail)
    if whole.short_share:
        return Finding("warn", f"At risk: {name} was not found exceeded.", detail)
    what = "was never exceeded or at risk" if permit else "was met throughout"
    if whole.degraded_share > NOTICEABLE:
        return Finding("open", f"Probably: {name} {what}.", detail)
    return Finding("good", f"Yes: {name} {what}.", detail)


def _attention(recording: Recording, summary: Summary) -> Iterator[Finding]:
    length, load = recording.end - recording.start, summary.alarm_load
    if failed := [gate for gate in summary.gates if not gate.passed]:
        yield Finding("bad", f"{count(len(failed), 'gate')} failed.", "The replay does not meet what was asked of it.")
    if (silent := length - recording.watched) > NOTICEABLE * length:
        yield Finding("warn", f"There are no results for {duration(silent)}.", "That time counts as unknown.")
    yield from _sensors(recording, summary)
    if load.floods or load.per_day > 24 * ACCEPTABLE:
        detail = f"{figure(load.per_day)} a day, with {count(load.floods, 'flood')}."
        yield Finding("warn", "There were too many alarms.", detail)
    if load.chattering:
        yield Finding("warn", f"{count(load.chattering, 'alarm')} chattered.", ", ".join(load.chattering_alarms) + ".")
    latest = {event.alarm: event for event in recording.alarms if event.event in ("raised", "suppressed")}
    for alarm, periods in spans(recording.alarms, recording.end).items():
        seconds, still = seconds_since(periods, recording.start), periods[-1][1] == recording.end
        lasting = alarm in load.stale_alarms or latest[alarm].priority != "low"
        if seconds and (still or lasting) and not alarm.startswith(ROUTINE):
            answer = f"The alarm {alarm} stood for {duration(seconds)}{', and still did at the end' * still}."
            level: Level = "bad" if latest[alarm].priority == "high" else "warn"
            yield Finding(level, answer, f"It said: “{latest[alarm].message}”")


def _sensors(recording: Recording, summary: Summary) -> Iterator[Finding]:
    length = recording.end - recording.start
    expected = {name: s for name, s in summary.sensors.items() if name not in recording.plant.occasional_signals}
    if mute := [name for name, sensor in expected.items() if not sensor.readings]:
        yield Finding("bad", f"No readings came from {', '.join(mute)}.", "Check their columns or topics.")
    silent: dict[str, list[str]] = {}
    for name, sensor in expected.items():
        if name in mute:
            continue
        if (stale := sensor.hours.get("stale", 0) * HOUR) > NOTICEABLE * length:
            silent.setdefault(duration(stale), []).append(name)
        faults = Counter(sensor.hours)
        for harmless in ("stale", "jump", "spike", "step"):
            del faults[harmless]
        dismissed = sum(sensor.dismissed.values()) / sensor.readings
        if dismissed > NOTICEABLE or sum(faults.values()) * HOUR > NOTICEABLE * length:
            found = [f"{CHECKS.get(check, check)} for {duration(h * HOUR)}" for check, h in faults.most_common(3)]
            detail = f"Its status: {', '.join(found)}. " if found else ""
            detail += f"Not believed: {percent(dismissed)} of its readings." if dismissed else ""
            yield Finding("warn", f"Check the sensor {name}.", detail.strip())
    for time, names in silent.items():
        yield Finding("warn", f"{', '.join(names)} fell silent.", f"Readings were overdue for {time} in all.")
