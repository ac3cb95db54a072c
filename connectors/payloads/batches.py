"""The samples that one message holds for one signal. No two may claim the same moment."""

from __future__ import annotations

from collections.abc import Sequence

from connectors.errors import InputError
from connectors.payloads.samples import Sample, to_reading
from connectors.payloads.wires import Wire
from connectors.records import Reading


def by_signal(found: Sequence[tuple[Wire, Sample]]) -> list[tuple[Wire, list[Sample]]]:
    groups: dict[str, tuple[Wire, list[Sample]]] = {}
    for wire, sample in found:
        groups.setdefault(wire.signal, (wire, []))[1].append(sample)
    return list(groups.values())


def read_batch(samples: Sequence[Sample], wire: Wire, received: float, delayed: bool) -> list[Reading | str]:
    """For each sample its reading, or the reason why it makes none.

    Of several samples at one time, nothing tells which is the newest, or the signal's own. So none is stored,
    unless they state that time and are mere repeats.
    """
    outcomes = [_outcome(sample, wire, received, delayed) for sample in samples]
    if len(outcomes) == 1:
        return outcomes
    at_time: dict[float, list[Reading]] = {}
    for outcome in outcomes:
        if isinstance(outcome, Reading):
            at_time.setdefault(outcome.time, []).append(outcome)
    stamped = wire.time_path == () or any(sample.time is None for sample in samples)
    reasons = {
        time: f"{len(readings)} values in one message have no times of their own;"
        " set time_path to where each has its time, or narrow tag or value_path to one of them"
        for time, readings in at_time.items()
        if len(set(readings)) > 1 or (len(readings) > 1 and stamped and time == received)
    }
    return [reasons.get(outcome.time, outcome) if isinstance(outcome, Reading) else outcome for outcome in outcomes]


def _outcome(sample: Sample, wire: Wire, received: float, delayed: bool) -> Reading | str:
    try:
        return to_reading(sample, wire, received, delayed)
    except InputError as error:
        return str(error)
