"""Converts the samples that one message holds for one signal, and rejects those that conflict in time."""

from __future__ import annotations

from collections.abc import Sequence

from connectors.errors import InputError
from connectors.payloads.samples import Sample, to_reading
from connectors.payloads.tag_mapping import TagMapping
from connectors.records import Reading


def by_signal(found: Sequence[tuple[TagMapping, Sample]]) -> list[tuple[TagMapping, list[Sample]]]:
    groups: dict[str, tuple[TagMapping, list[Sample]]] = {}
    for mapping, sample in found:
        _, samples = groups.setdefault(mapping.signal, (mapping, []))
        samples.append(sample)
    return list(groups.values())


def read_batch(samples: Sequence[Sample], mapping: TagMapping, received: float, delayed: bool) -> list[Reading | str]:
    """For each sample, its reading or the reason why it is rejected.

    If several samples have the same time, there is no way to know which is the newest, or which belongs to this signal.
    All of them are then rejected, unless they carry that timestamp themselves and are exact duplicates.
    """
    outcomes = [_outcome(sample, mapping, received, delayed) for sample in samples]
    if len(outcomes) == 1:
        return outcomes
    at_time: dict[float, list[Reading]] = {}
    for outcome in outcomes:
        if isinstance(outcome, Reading):
            at_time.setdefault(outcome.time, []).append(outcome)
    uses_arrival_time = mapping.time_path == () or any(sample.time is None for sample in samples)
    reasons = {}
    for time, readings in at_time.items():
        disagree = len(set(readings)) > 1
        share_arrival_time = len(readings) > 1 and uses_arrival_time and time == received
        if disagree or share_arrival_time:
            reasons[time] = (
                f"{len(readings)} values in one message have no times of their own;"
                " set time_path to where each has its time, or narrow tag or value_path to one of them"
            )
    return [reasons.get(outcome.time, outcome) if isinstance(outcome, Reading) else outcome for outcome in outcomes]


def _outcome(sample: Sample, mapping: TagMapping, received: float, delayed: bool) -> Reading | str:
    try:
        return to_reading(sample, mapping, received, delayed)
    except InputError as error:
        return str(error)
