"""A sample is one value of a message as its sender wrote it. This module validates it and converts it to a reading."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from connectors.errors import InputError
from connectors.payloads.naming import VALUE_KEYS
from connectors.payloads.paths import Place
from connectors.payloads.quality import Codes, read_quality
from connectors.payloads.tag_mapping import Labels, TagMapping
from connectors.payloads.values import Amount, check_unit_label, in_signal_unit, read_amount, read_number, why_no_amount
from connectors.records import Quality, Reading

CLOCK_TOLERANCE = 300.0  # seconds that a sender's clock may run ahead. An assumption.
EARLIEST = 1e8  # seconds since 1970 (March 1973); an earlier time is from a clock that was never set, or is an uptime


@dataclass(frozen=True, slots=True)
class Sample:
    """One value with its metadata, not yet parsed. The fields are validated only if a signal uses the sample."""

    tag: str
    value: object
    time: object = None
    quality: object = None
    codes: Codes | None = None  # the system of quality codes, where the payload's format fixes it
    labels: Labels = ()
    historical: bool = False  # the sender marks it as backfill
    problem: str = ""  # a reason to reject it
    place: Place | None = None  # its location in a JSON document
    unit: object = None  # as a key next to the value gives it
    device: Labels = ()  # what identifies the sending device


Entries = Iterator[Sample | str]  # a string is the reason why an entry cannot be read


def to_reading(sample: Sample, mapping: TagMapping, received: float, delayed: bool) -> Reading:
    """Convert a sample, or raise InputError with the reason why it is rejected.

    ``received`` is the message's time of arrival, which is used for a sample without a time unless it is ``delayed``.
    """
    if sample.problem:
        raise InputError(sample.problem)
    if sample.time is not None and mapping.time_path != ():
        time = read_time(sample.time, received, mapping.zone)
    elif delayed or sample.historical:
        raise InputError("a retained, historical or long queued value without a time is of unknown age")
    else:
        time = received
    quality = _quality(sample, mapping)
    if sample.value is None:
        return Reading(time, mapping.signal, 0.0, "missing")
    try:
        amount = read_amount(sample.value)
        if amount is None:
            raise InputError(why_no_amount(sample.value))
        value = _in_declared_unit(amount, sample, mapping)
    except InputError:
        if quality == "bad":
            return Reading(time, mapping.signal, 0.0, "missing")
        raise
    if amount.censored and quality == "good":
        quality = "uncertain"
    return Reading(time, mapping.signal, value, quality)


def _quality(sample: Sample, mapping: TagMapping) -> Quality:
    """The codes are taken from the signal's own quality_codes, or else the payload's format, or else [mqtt]."""
    if mapping.quality_path == ():
        return "good"
    codes = mapping.quality_codes if "quality_codes" in mapping.own_keys else sample.codes or mapping.quality_codes
    return read_quality(sample.quality, codes)


def _in_declared_unit(amount: Amount, sample: Sample, mapping: TagMapping) -> float:
    if mapping.unit_path == ():
        return amount.value
    if amount.unit:
        return in_signal_unit(amount.value, amount.unit, mapping)
    if mapping.unit_path:
        return in_signal_unit(amount.value, str(sample.unit), mapping)
    is_only_value = sample.place is None or sample.place.key in VALUE_KEYS
    check_unit_label(sample.unit, mapping, is_only_value)
    return amount.value


def read_time(given: object, received: float, zone: ZoneInfo | None) -> float:
    """Seconds since 1970, from ISO 8601 or from a count since 1970 in s, ms, µs or ns."""
    count = read_number(given)
    if count is not None:
        if 2e11 <= count < 2.1e11:  # as a count of milliseconds it would pass for 1976
            raise InputError(f"the time {given!r:.40} looks like a date without separators; send ISO 8601")
        time = round(count / _counts_per_second(count), 6)
    else:
        time = _calendar_time(str(given), received, zone)
    if time > received + CLOCK_TOLERANCE:
        raise InputError(f"the time {given!r:.40} is in the future; check the sender's clock")
    if time < EARLIEST:
        raise InputError(f"the time {given!r:.40} is before 1973; check the sender's clock")
    return time


def _counts_per_second(count: float) -> float:
    """The unit follows from the size: for the years 1973 to 5138, the counts in s, ms, µs and ns do not overlap."""
    if count < 1e11:
        return 1
    if count < 1e14:
        return 1e3
    if count < 1e17:
        return 1e6
    return 1e9


def _calendar_time(text: str, received: float, zone: ZoneInfo | None) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"the time {text!r:.40} is not ISO 8601, nor a count since 1970") from None
    if moment.tzinfo:
        return moment.timestamp()
    if zone is None:
        raise InputError(f"the time {text!r:.40} has no offset; end it with Z or +01:00, or set payload_timezone")
    # When daylight saving time ends, a local time occurs twice. Prefer one that is not in the future, then the nearer.
    candidates = [moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)]
    return min(candidates, key=lambda time: (time > received + CLOCK_TOLERANCE, abs(time - received)))
