"""The state of one signal's source: where its readings come from, and whether its last value is still valid.

A source that reports by exception sends a value only when it changes. While that source is known to be online, the twin
repeats the last value with the quality "held", so that the signal does not go stale. Holding stops as soon as a change
may have been missed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from connectors.payloads.tag_mapping import Labels, TagMapping, join_tag
from connectors.records import Reading

MAX_HOLD_INTERVAL = 300.0  # seconds between held readings, at most. An assumption.
TIME_INCREMENT = 0.001  # seconds; the least by which a generated reading follows the previous one


@dataclass(frozen=True, slots=True)
class Origin:
    """The topic and the device that a sample came from."""

    topic: str
    labels: Labels = ()
    node: str = ""  # the Sparkplug edge node, if it came from one
    device: Labels = field(default=(), compare=False)  # not compared, because a message may give only some of these

    def __str__(self) -> str:
        return f"{join_tag(self.topic, (*self.labels, *self.device))!r:.120}"

    def is_other_device(self, other: Origin) -> bool:
        """Whether a label that both have differs. Telegraf's "host" is ignored, because a host may be renamed."""
        known = dict((*other.labels, *other.device))
        return any(known.get(key, name) != name for key, name in (*self.labels, *self.device) if key != "host")

    def differs_from(self, other: Origin) -> bool:
        return self != other or self.is_other_device(other)


class SignalState:
    """All times are seconds since 1970."""

    def __init__(self, mapping: TagMapping) -> None:
        self.mapping = mapping
        self.origin: Origin | None = None
        self.online = False  # according to its status topic
        self._previous_origin: Origin | None = None
        self._origin_seen_at = -math.inf
        self._origin_changed_at = -math.inf
        self._conflict_until = -math.inf  # until then, two origins are taken to feed the signal
        self._last: Reading | None = None  # the source's latest reading
        self._last_time = -math.inf  # that reading's time, or its time of arrival if that is earlier
        self._latest_output_time = -math.inf  # the latest time of any reading passed on, held ones included
        self._alive_at = -math.inf  # when the source last showed that it is online
        self._changed_at = -math.inf  # when the last reading arrived that was not a duplicate
        self._holding = False
        self._repeat_at_once = False  # a new value is older than a reading already passed on, so it needs a new time

    def check_origin(self, origin: Origin, now: float, delayed: bool) -> str:
        """Record a sample's origin. If two origins feed the signal, return their names; otherwise an empty string."""
        if not delayed:
            if self.origin and origin.differs_from(self.origin):
                if self._is_second_sensor(origin, self.origin, now):
                    self._conflict_until = now + self.mapping.stale_after
                self._previous_origin = self.origin
                self._origin_changed_at = now
                self.stop_holding()
            self.origin = origin
            self._origin_seen_at = now
        if now < self._conflict_until:
            return " and ".join(sorted([str(self.origin), str(self._previous_origin)]))
        return ""

    def _is_second_sensor(self, new: Origin, current: Origin, now: float) -> bool:
        """Whether a new origin is another sensor. It may also be the same one, as when a host has been renamed."""
        stale_after = self.mapping.stale_after
        simultaneous = now == self._origin_seen_at
        current_node_online = self._holding and bool(current.node)
        other_device_while_fresh = new.is_other_device(current) and now - self._origin_seen_at < stale_after
        alternating = now - self._origin_changed_at < stale_after
        return simultaneous or current_node_online or other_device_while_fresh or alternating

    def accept(self, reading: Reading, origin: Origin, now: float, live: bool, is_birth: bool) -> list[Reading]:
        """Update the state with a reading that is not marked as historical, and return the readings to pass on.

        A reading is ``live`` if no later message can have been missed. Sparkplug messages count as in order whatever
        their timestamps say, and a birth gives the current values however long ago they last changed.
        """
        time = min(reading.time, now)
        if time < self._last_time and not origin.node:  # out of order, so it does not give the current value
            return [reading]
        previous = self._last
        duplicate = reading == previous
        self._last = reading
        self._last_time = time
        self._alive_at = now
        if not duplicate:
            self._changed_at = now

        fresh = is_birth or now - reading.time <= self.mapping.stale_after or (self._holding and duplicate)
        self._holding = self.mapping.by_exception and reading.quality == "good" and live and fresh

        # A reading with a later time, such as a held one, may have been passed on already. This newer information
        # must then be repeated with a new time, or the outdated value would remain the signal's latest.
        superseded = reading.time <= self._latest_output_time
        self._repeat_at_once = self._holding and (self._repeat_at_once or (superseded and not duplicate))
        self._latest_output_time = max(self._latest_output_time, reading.time)
        if self.mapping.occasional:  # a grab sample with a new time would be a sample that nobody took
            return [reading]
        if superseded and previous and reading.quality not in ("good", previous.quality):
            return [reading, self._restamped(reading, now)]
        return [reading]

    def note_alive(self, now: float) -> None:
        """Record that the source is online. After a long silence holding stops, because changes may have been lost."""
        if now - self._alive_at > self.mapping.stale_after and not self._reports_going_offline:
            self.stop_holding()
        self._alive_at = now

    def stop_holding(self) -> None:
        self._holding = False

    def mark_missing(self, now: float) -> list[Reading]:
        """The source has gone offline. Return a "missing" reading, unless the signal needs none or already has one."""
        self.stop_holding()
        if self.mapping.occasional or (self._last and self._last.quality == "missing"):
            return []
        self._last = self._restamped(Reading(now, self.mapping.signal, 0.0, "missing"), now)
        return [self._last]

    def held_readings(self, now: float) -> list[Reading]:
        """A repeat of the last value, if one is due.

        Unless the source would report going offline, it must have shown that it is online since the previous reading.
        """
        if not (self._holding and self._last):
            return []
        due = now - self._latest_output_time >= min(self.mapping.stale_after / 3, MAX_HOLD_INTERVAL)
        alive = self._reports_going_offline or self._alive_at > max(self._latest_output_time, self._changed_at)
        if not (self._repeat_at_once or (due and alive)):
            return []
        self._repeat_at_once = False
        return [self._restamped(replace(self._last, quality="held"), now)]

    @property
    def _reports_going_offline(self) -> bool:
        return self.online or bool(self.origin and self.origin.node)

    def _restamped(self, reading: Reading, now: float) -> Reading:
        """The reading with the current time, or just after the latest reading that was passed on."""
        self._latest_output_time = max(now, self._latest_output_time + TIME_INCREMENT)
        return replace(reading, time=self._latest_output_time)
