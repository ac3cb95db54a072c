"""The verdict that opens a report and that the terminal prints: three questions, each with a list of findings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from replay.alarm_load import ACCEPTABLE_PER_HOUR, duration_after, spans
from replay.alarm_scores import AlarmScore
from replay.compliance import Compliance
from replay.recording import MEDIAN, TIME, Recording
from replay.report.words import CHECKS, duration
from replay.summary import SensorSummary, Summary
from twin.basics.durations import DAY, HOUR
from twin.inference.forecast_scores import FEWEST_CASES, SignalScore
from twin.presentation.numbers import chance, count, figure, percent
from twin.processes.display import Caveat
from twin.processes.registry import processes

Level = Literal["good", "open", "warn", "bad"]  # "open" means that the record cannot settle the question

# These thresholds are the project's own conventions, and all are assumptions.
USEFUL_SKILL = 0.05  # the fraction of the baseline's error that a forecast must remove to be trusted
LOWEST_GOOD_COVERAGE = 0.85  # a 90 % band that holds fewer of the readings is too narrow
HIGHEST_GOOD_COVERAGE = 0.95  # one that holds more is wider than needed
MISLEADING_COVERAGE = 0.8  # below this, the forecasts are not to be trusted
NOTICEABLE = 0.005  # the fraction of the time, or of a sensor's readings, above which a problem is reported
USEFUL_DETECTION_RATE = 0.75  # the fraction of exceedances that a useful warning announces in advance
ALWAYS_ON = 0.5  # a warning that is active for this fraction of the time tells operators little
FEWEST_HOURS = 240  # to assess a stated probability; 24 of them are worth about one independent case
OVERCONFIDENCE = 0.2  # by how much a stated probability of compliance may exceed the observed frequency

# Prefixes of the alarms that other findings already cover.
REPORTED_ELSEWHERE = ("sensor_fault", "stale_input", "permit_", "low_probability", "twin_failed")


@dataclass(frozen=True)
class Finding:
    level: Level
    answer: str
    detail: str


def verdict(recording: Recording, summary: Summary) -> dict[str, list[Finding]]:
    """The findings for each question that applies to this plant."""
    problems = sorted(_attention(recording, summary), key=lambda finding: finding.level != "bad")
    all_clear = Finding("good", "Nothing else.", "No sensor was faulty for long, and the alarm load was within target.")
    questions = {
        "Can the twin be trusted on this plant?": list(_trust(recording, summary)),
        "Were the targets and permits met?": [_compliance(recording, each) for each in summary.compliance],
        "What needs attention?": problems or [all_clear],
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
        detail = "The twin was given the measured rain in advance. Live results, with a real forecast, will be worse."
        yield Finding("warn", "This replay had a perfect rain forecast.", detail)
    for name, process in processes(plant).items():
        if failures := summary.alarms_raised.get(f"twin_failed/{name}"):
            yield Finding("bad", f"No: the twin of {name} failed.", f"This happened {count(failures, 'time')}.")
        known = [key for key, each in summary.quantities.get(name, {}).items() if each.known_share]
        if process.main_quantity not in known:
            yield Finding("warn", f"Unknown: {name} had no result.", "Check its sensors first.")
            continue
        yield from (_forecasts(score) for score in summary.signals if score.signal in process.section.forecast_signals)
        if caveat := process.caveat():
            yield _untested(recording, name, caveat)
    yield from (_warnings(score) for score in summary.permits if score.exceedances or score.twin.false_alarms)
    for each in summary.compliance:
        yield from _overconfidence(each)


def _overconfidence(compliance: Compliance) -> Iterator[Finding]:
    """Report the range of stated probabilities that was most optimistic, if it was clearly so."""
    with_enough_cases = [group for group in compliance.reliability if group.cases >= FEWEST_HOURS]
    worst = max(with_enough_cases, key=lambda group: group.stated - group.held, default=None)
    if worst and worst.stated - worst.held > OVERCONFIDENCE:
        yield Finding(
            "warn",
            f"The probability of compliance for {compliance.process}/{compliance.name} was too optimistic.",
            f"When the twin gave about {chance(worst.stated)}, the permit was met in {percent(worst.held)} of "
            f"{count(worst.cases, 'hour')}.",
        )


def _untested(recording: Recording, name: str, caveat: Caveat) -> Finding:
    """The finding for a result that no sensor measures, so that only alarms can count against it."""
    longest = 0.0
    for alarm, periods in spans(recording.alarms, recording.end).items():
        kind, *subject = alarm.split("/")
        if kind in caveat.contradicted_by and subject[0] == name:
            longest = max(longest, duration_after(periods, recording.start))
    if not longest:
        return Finding("open", caveat.headline, caveat.detail)
    percentage = percent(longest / (recording.end - recording.start))
    detail = f"Its data sources disagreed or were missing for {percentage} of the time. Check it with grab samples."
    return Finding("warn", f"Use the results of {name} with caution.", f"{detail} {caveat.detail}")


def _forecasts(score: SignalScore) -> Finding:
    name = score.signal
    skill = score.skill
    coverage = score.coverage_90
    if skill is None or coverage is None:
        detail = f"That needs a signal that varies, and {FEWEST_CASES} scored forecasts at each of 1, 2, 6 and 24 h."
        return Finding("open", f"The forecasts of {name} cannot be assessed yet.", detail)
    detail = (
        f"Their error was {100 * abs(skill):.0f} % {'below' if skill >= 0 else 'above'} that of the better baseline, "
        f"and the 90 % band held {100 * coverage:.1f} % of the readings."
    )
    if coverage < LOWEST_GOOD_COVERAGE:
        detail += " The band is too narrow."
    elif coverage > HIGHEST_GOOD_COVERAGE:
        detail += " The band is wider than needed."
    if skill < 0 or coverage < MISLEADING_COVERAGE:
        return Finding("bad", f"No, not for forecasts of {name}.", detail)
    if skill < USEFUL_SKILL or coverage < LOWEST_GOOD_COVERAGE:
        return Finding("warn", f"Use the forecasts of {name} with caution.", detail)
    return Finding("good", f"Yes, for forecasts of {name}.", detail)


def _warnings(score: AlarmScore) -> Finding:
    """How useful the twin's early warning for one permit was."""
    twin = score.twin
    always_on = (twin.share_active or 0) >= ALWAYS_ON
    detail = (
        f"In {duration(score.days * DAY)} it gave {count(twin.false_alarms, 'false warning')}, "
        f"and its warning was active for {percent(twin.share_active)} of the time."
    )
    if always_on:
        detail += " A warning that is active for so long tells operators little."
    if not score.exceedances:
        return Finding("warn", f"The twin warned about {score.permit}, but no exceedance followed.", detail)
    if twin.median_lead_h is not None:
        detail = f"The median lead time was {duration(twin.median_lead_h * HOUR)}. {detail}"
    announced_most = twin.ahead >= USEFUL_DETECTION_RATE * score.exceedances
    useful = announced_most and twin.false_alarms <= twin.caught and not always_on
    baseline = score.threshold
    if baseline and baseline.ahead > twin.ahead and baseline.false_alarms <= twin.false_alarms:
        useful = False
        detail += (
            f" A threshold alarm on the probe did better: it warned ahead of {baseline.ahead}, "
            f"with {count(baseline.false_alarms, 'false warning')}."
        )
    exceedances = count(score.exceedances, "scored exceedance")
    answer = f"The twin warned ahead of {twin.ahead} of {exceedances} of {score.permit}."
    return Finding("good" if useful else "warn", answer, detail)


def _compliance(recording: Recording, compliance: Compliance) -> Finding:
    """Whether one permit or disinfection target was met. The worst outcome that applies is reported."""
    whole = compliance.whole
    is_permit = compliance.kind == "permit"
    limit = f"{figure(compliance.limit)} {compliance.unit}"
    name = f"the {compliance.name} {compliance.kind} of {compliance.process} ({limit})"
    detail = _compliance_detail(compliance)

    failure = _failure(compliance)
    if failure:
        return Finding("bad", f"No: {name} {failure}.", detail)
    if whole.unknown_share == 1:
        return Finding("warn", f"Unknown: {name} could not be assessed.", detail)
    if whole.unknown_share:
        level: Level = "warn" if whole.unknown_share > NOTICEABLE or whole.short_share else "open"
        outcome = "No exceedance" if is_permit else "Met"
        return Finding(level, f"{outcome} ({_unassessed_time(recording, compliance)} not assessed): {name}.", detail)
    if whole.short_share:
        return Finding("warn", f"At risk at times, but no exceedance: {name}.", detail)
    outcome = "was never exceeded or at risk" if is_permit else "was met throughout"
    if whole.degraded_share > NOTICEABLE:
        return Finding("open", f"Likely compliant: {name} {outcome}.", detail)
    return Finding("good", f"Yes: {name} {outcome}.", detail)


def _failure(compliance: Compliance) -> str | None:
    """How the permit or target failed, as the end of a sentence. None if it failed on no day."""
    if compliance.kind == "permit":
        days = sum(bool(day.exceeded_share) for day in compliance.days)
        return f"was exceeded on {count(days, 'day')}" if days else None
    days = sum(bool(day.short_share) for day in compliance.days)
    if not days:
        return None
    return f"was not assured at times on {count(days, 'day')}" if compliance.whole.met_share else "was never assured"


def _unassessed_time(recording: Recording, compliance: Compliance) -> str:
    """The time without a result, such as "3 h", or "first 3 h" if all of it came before the first result."""
    unknown = compliance.whole.unknown_share * compliance.whole.hours * HOUR
    rows = recording.estimates(compliance.process, f"probability_{compliance.name}")
    known_times = rows[np.isfinite(rows[:, MEDIAN]), TIME]
    only_at_start = len(known_times) > 0 and abs(known_times[0] - recording.start - unknown) < 1
    return f"first {duration(unknown)}" if only_at_start else duration(unknown)


def _compliance_detail(compliance: Compliance) -> str:
    whole = compliance.whole
    fractions = {
        "met": whole.met_share,
        "at risk" if compliance.kind == "permit" else "not assured": whole.short_share,
        "exceeded": whole.exceeded_share,
        "not assessed": whole.unknown_share,
    }
    states = ", ".join(f"{state} for {percent(fraction)}" for state, fraction in fractions.items() if fraction)
    sentences = [
        f"It was {states} of the time.",
        f"It counts as met when the probability of compliance is at least {100 * compliance.confidence:g} %.",
    ]
    if whole.lowest_probability is not None:
        sentences.append(f"The lowest probability was {chance(whole.lowest_probability, compliance.confidence)}.")
    if whole.degraded_share > NOTICEABLE:
        sentences.append(f"For {percent(whole.degraded_share)} of the time, “met” rests on a less reliable estimate.")
    if whole.unknown_share > NOTICEABLE and compliance.why_unknown:
        sentences.append(f"The usual reason for having no result: {compliance.why_unknown}")
    return " ".join(sentences)


def _attention(recording: Recording, summary: Summary) -> Iterator[Finding]:
    failed_gates = [gate for gate in summary.gates if not gate.passed]
    if failed_gates:
        yield Finding("bad", f"{count(len(failed_gates), 'gate')} failed.", "The replay misses its pass criteria.")
    length = recording.end - recording.start
    downtime = length - recording.running_time
    if downtime > NOTICEABLE * length:
        yield Finding("warn", f"There are no results for {duration(downtime)}.", "That time is not assessed.")
    yield from _sensors(recording, summary)
    load = summary.alarm_load
    if load.floods or load.per_day > 24 * ACCEPTABLE_PER_HOUR:
        detail = f"There were {figure(load.per_day)} a day, with {count(load.floods, 'flood')}."
        yield Finding("warn", "There were too many alarms.", detail)
    if load.chattering:
        yield Finding("warn", f"{count(load.chattering, 'alarm')} chattered.", ", ".join(load.chattering_alarms) + ".")
    yield from _notable_alarms(recording, summary)


def _notable_alarms(recording: Recording, summary: Summary) -> Iterator[Finding]:
    """The alarms that were of medium or high priority, stale, or still active at the end."""
    latest = {event.alarm: event for event in recording.alarms if event.event in ("raised", "suppressed")}
    for alarm, periods in spans(recording.alarms, recording.end).items():
        event = latest[alarm]
        active_time = duration_after(periods, recording.start)
        active_at_end = periods[-1][1] == recording.end
        notable = active_at_end or alarm in summary.alarm_load.stale_alarms or event.priority != "low"
        if active_time and notable and not alarm.startswith(REPORTED_ELSEWHERE):
            ending = ", and had not cleared at the end" if active_at_end else ""
            answer = f"The alarm {alarm} was active for {duration(active_time)}{ending}."
            level: Level = "bad" if event.priority == "high" else "warn"
            yield Finding(level, answer, f"Its message: “{event.message}”")


def _sensors(recording: Recording, summary: Summary) -> Iterator[Finding]:
    length = recording.end - recording.start
    occasional = recording.plant.occasional_signals
    sensors = {name: sensor for name, sensor in summary.sensors.items() if name not in occasional}
    without_readings = [name for name, sensor in sensors.items() if not sensor.readings]
    if without_readings:
        yield Finding("bad", f"No readings came from {', '.join(without_readings)}.", "Check their columns or topics.")
    offline: dict[str, list[str]] = {}  # sensors that were offline equally long share one finding
    for name, sensor in sensors.items():
        if not sensor.readings:
            continue
        offline_time = sensor.hours.get("stale", 0) * HOUR
        if offline_time > NOTICEABLE * length:
            offline.setdefault(duration(offline_time), []).append(name)
        yield from _sensor_faults(name, sensor, length)
    for time, names in offline.items():
        yield Finding("warn", f"{', '.join(names)} went offline.", f"Readings were overdue for {time} in total.")


def _sensor_faults(name: str, sensor: SensorSummary, length: float) -> Iterator[Finding]:
    """Report a sensor that had faults for a noticeable part of a period of ``length`` seconds."""
    fault_hours = Counter(sensor.hours)
    for check in ("stale", "jump", "spike", "step"):  # the first has its own finding, and the others are brief
        del fault_hours[check]
    excluded = sum(sensor.dismissed.values()) / sensor.readings
    if excluded > NOTICEABLE or sum(fault_hours.values()) * HOUR > NOTICEABLE * length:
        faults = [f"{CHECKS.get(check, check)} for {duration(h * HOUR)}" for check, h in fault_hours.most_common(3)]
        sentences = [f"Its status: {', '.join(faults)}."] if faults else []
        if excluded:
            sentences.append(f"Excluded: {percent(excluded)} of its readings.")
        yield Finding("warn", f"Check the sensor {name}.", " ".join(sentences))
