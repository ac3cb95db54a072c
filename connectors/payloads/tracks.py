"""Follows one signal: where its readings come from, and whether its last value still stands."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from connectors.payloads.wires import Labels, Wire, join_tag
from connectors.records import Reading

LONGEST_REPEAT = 300.0  # seconds between held readings
INSTANT = 0.001


@dataclass(frozen=True, slots=True)
class Origin:
    topic: str
    labels: Labels = ()
    node: str = ""  # of Sparkplug, whose deaths are announced
    device: Labels = field(default=(), compare=False)  # not every message need say all of it

    def __str__(self) -> str:
        return f"{join_tag(self.topic, (*self.labels, *self.device))!r:.120}"

    def is_other_device(self, other: Origin) -> bool:
        """Only Telegraf's host may be renamed while the sensor stays the same."""
        known = dict((*other.labels, *other.device))
        return any(known.get(key, name) != name for key, name in (*self.labels, *self.device) if key != "host")

    def differs_from(self, other: Origin) -> bool:
        return self != other or self.is_other_device(other)


class Track:
    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.origin: Origin | None = None
        self.online = False  # by its status topic
        self._rival: Origin | None = None
        self._claimed = self._switched = self._contested_until = -math.inf
        self._last: Reading | None = None  # the source's latest word
        self._order = -math.inf  # its time, but never after its arrival
        self._stamp = -math.inf  # the latest time of any reading passed on
        self._heard = self._arrived = -math.inf
        self._holding = self._overdue = False

    def contest(self, origin: Origin, now: float, delayed: bool) -> str:
        """The two origins that claim the signal, if two do.

        It may move to another origin, as when a host is renamed. Two at once, or in turn, are two sensors.
        So is a device that names itself otherwise while the last reading of the one before is fresh.
        """
        if not delayed:
            if self.origin and origin.differs_from(self.origin):
                both_live = now == self._claimed or (self._holding and bool(self.origin.node))
                both_live |= origin.is_other_device(self.origin) and now - self._claimed < self.wire.stale_after
                if both_live or now - self._switched < self.wire.stale_after:
                    self._contested_until = now + self.wire.stale_after
                self._rival, self._switched = self.origin, now
                self.release()
            self.origin, self._claimed = origin, now
        return " and ".join(sorted(map(str, (self.origin, self._rival)))) if now < self._contested_until else ""

    def note(self, reading: Reading, origin: Origin, now: float, live: bool, born: bool) -> list[Reading]:
        """What to pass on for a reading that is not marked as historical.

        It is ``live`` if no later message can have been missed. Sparkplug's messages are in order whatever their
        times say, and a birth gives the present values however long ago they last changed.
        """
        order = min(reading.time, now)
        if order < self._order and not origin.node:
            return [reading]
        last, self._last, self._order = self._last, reading, order
        fresh = born or now - reading.time <= self.wire.stale_after or (self._holding and reading == last)
        self._holding = self.wire.by_exception and reading.quality == "good" and live and fresh
        self._heard, self._arrived = now, self._arrived if reading == last else now
        hidden = reading.time <= self._stamp  # by what was passed on before, which must not remain the last word
        self._overdue = self._holding and (self._overdue or (hidden and reading != last))
        self._stamp = max(self._stamp, reading.time)
        if self.wire.occasional:  # a sample that was stamped anew would be one that nobody took
            return [reading]
        if hidden and last and reading.quality not in ("good", last.quality):
            return [reading, self._stamped(reading, now)]
        return [reading]

    def hear(self, now: float) -> None:
        """A sign of life. After a long silence the source may have restarted, and changes may be lost."""
        if now - self._heard > self.wire.stale_after and not self._announces_death:
            self.release()
        self._heard = now

    def release(self) -> None:
        self._holding = False

    def end(self, now: float) -> list[Reading]:
        """The source has died."""
        self.release()
        if self.wire.occasional or (self._last and self._last.quality == "missing"):
            return []
        self._last = self._stamped(Reading(now, self.wire.signal, 0.0, "missing"), now)
        return [self._last]

    def repeat(self, now: float) -> list[Reading]:
        """Unless a death would be announced, each held reading needs a sign of life since the one before."""
        if not (self._holding and self._last):
            return []
        due = now - self._stamp >= min(self.wire.stale_after / 3, LONGEST_REPEAT)
        alive = self._announces_death or self._heard > max(self._stamp, self._arrived)
        if not (self._overdue or (due and alive)):
            return []
        self._overdue = False
        return [self._stamped(replace(self._last, quality="held"), now)]

    @property
    def _announces_death(self) -> bool:
        return self.online or bool(self.origin and self.origin.node)

    def _stamped(self, reading: Reading, now: float) -> Reading:
        self._stamp = max(now, self._stamp + INSTANT)
        return replace(reading, time=self._stamp)
