"""One entry of a message as its sender wrote it, and the reading that it makes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from connectors.errors import InputError
from connectors.payloads.naming import VALUE_KEYS
from connectors.payloads.paths import Place
from connectors.payloads.quality import Codes, read_quality
from connectors.payloads.values import Amount, check_unit_label, in_signal_unit, read_amount, read_number, why_no_amount
from connectors.payloads.wires import Labels, Wire
from connectors.records import Quality, Reading

CLOCK_TOLERANCE = 300.0  # seconds that a sender's clock may run ahead
EARLIEST = 1e8  # March 1973; before it lie clocks that were never set, and counters of uptime


@dataclass(frozen=True, slots=True)
class Sample:
    """Its fields are read only if a signal wants it. ``codes`` is set where the format fixes their meaning."""

    tag: str
    value: object
    time: object = None
    quality: object = None
    codes: Codes | None = None
    labels: Labels = ()
    historical: bool = False
    problem: str = ""
    place: Place | None = None
    unit: object = None  # as a key beside the value gives it
    device: Labels = ()


Entries = Iterator[Sample | str]  # text says why an entry cannot be read


def to_reading(sample: Sample, wire: Wire, received: float, delayed: bool) -> Reading:
    if sample.problem:
        raise InputError(sample.problem)
    if sample.time is not None and wire.time_path != ():
        time = read_time(sample.time, received, wire.zone)
    elif delayed or sample.historical:
        raise InputError("a retained, historical or long queued value without a time is of unknown age")
    else:
        time = received
    quality = _quality(sample, wire)
    if sample.value is None:
        return Reading(time, wire.signal, 0.0, "missing")
    try:
        if (amount := read_amount(sample.value)) is None:
            raise InputError(why_no_amount(sample.value))
        value = _in_declared_unit(amount, sample, wire)
    except InputError:
        if quality == "bad":
            return Reading(time, wire.signal, 0.0, "missing")
        raise
    return Reading(time, wire.signal, value, "uncertain" if amount.censored and quality == "good" else quality)


def _quality(sample: Sample, wire: Wire) -> Quality:
    """The signal's own quality_codes go before those of the format, and those before the codes under [mqtt]."""
    if wire.quality_path == ():
        return "good"
    codes = wire.quality_codes if "quality_codes" in wire.own_keys else sample.codes or wire.quality_codes
    return read_quality(sample.quality, codes)


def _in_declared_unit(amount: Amount, sample: Sample, wire: Wire) -> float:
    if wire.unit_path == ():
        return amount.value
    if amount.unit:
        return in_signal_unit(amount.value, amount.unit, wire)
    if wire.unit_path:
        return in_signal_unit(amount.value, str(sample.unit), wire)
    is_only_value = sample.place is None or sample.place.key in VALUE_KEYS
    check_unit_label(sample.unit, wire, is_only_value)
    return amount.value


def read_time(given: object, received: float, zone: ZoneInfo | None) -> float:
    """ISO 8601, or a count since 1970. From 1973 to 5138 the counts in s, ms, µs and ns do not overlap."""
    if (count := read_number(given)) is not None:
        if 2e11 <= count < 2.1e11:  # as a count of milliseconds it would pass for 1976
            raise InputError(f"the time {given!r:.40} looks like a date without separators; send ISO 8601")
        time = round(count / (1 if count < 1e11 else 1e3 if count < 1e14 else 1e6 if count < 1e17 else 1e9), 6)
    else:
        time = _calendar_time(str(given), received, zone)
    if time > received + CLOCK_TOLERANCE:
        raise InputError(f"the time {given!r:.40} is in the future; check the sender's clock")
    if time < EARLIEST:
        raise InputError(f"the time {given!r:.40} is before 1973; check the sender's clock")
    return time


def _calendar_time(text: str, received: float, zone: ZoneInfo | None) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"the time {text!r:.40} is not ISO 8601, nor a count since 1970") from None
    if moment.tzinfo:
        return moment.timestamp()
    if zone is None:
        raise InputError(f"the time {text!r:.40} has no offset; end it with Z or +01:00, or set payload_timezone")
    passes = [moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)]
    return min(passes, key=lambda time: (time > received + CLOCK_TOLERANCE, abs(time - received)))
