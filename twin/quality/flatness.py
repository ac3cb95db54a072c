"""A signal that lies flat: stuck, with or without jitter, or clipped at the top of its range."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from twin.processes.inputs import Role
from twin.quality.normal_behaviour import BLOCK, DAY_BLOCKS, HALF_DAY_BLOCKS, Habits

BIN = 300.0
LONG = HALF_DAY_BLOCKS * BLOCK
NARROW, WIDE = 0.1, 0.3  # of a quiet spell's swing: what counts as flat for three hours, and for twelve
FROZEN = 45 * 60.0
PLATEAU, SHOULDER = 25 * 60.0, 30.0  # a clipped top lasts this long, after a rise of so many times its own swing
CHANCE = 4.0  # times its noise: by less, a few readings that are nearly alike may stand out by chance
AT_THE_TOP = 0.995
LEAST_RISE = 0.02  # of its value; a smaller rise to a flat top is the crest of a slow wave, such as a day's warming
SCATTER = 0.02  # of its value; a pump that runs steadily scatters by more, and a stuck meter does not
HOLDS = 1.5  # times its usual hold, within which a repeated value is only an analyser's cycle


@dataclass(frozen=True)
class Flat:
    since: float
    low: float
    high: float
    margin: float = 0.0

    def holds(self, value: float) -> bool:
        return self.low - self.margin <= value <= self.high + self.margin


@dataclass
class Trace:
    """The last half day in five-minute bins of a time, a lowest and a highest value; and the value being repeated."""

    bins: list[tuple[float, float, float]] = field(default_factory=list)
    repeated: float | None = None
    repeated_since: float = 0.0
    repeats: int = 0

    def add(self, time: float, value: float) -> bool:
        """Says whether a new bin has begun."""
        if value != self.repeated:
            self.repeated, self.repeated_since, self.repeats = value, time, 0
        self.repeats += 1
        if self.bins and (last := self.bins[-1])[0] // BIN == time // BIN:
            self.bins[-1] = (last[0], min(last[1], value), max(last[2], value))
            return False
        self.bins.append((time, value, value))
        while len(self.bins) > 6 and self.bins[1][0] <= time - LONG:
            del self.bins[0]
        return True

    def _flat(self, seconds: float, fewest: int, tolerance: float) -> Flat | None:
        low, high = math.inf, -math.inf
        for count, (time, lowest, highest) in enumerate(reversed(self.bins), 1):
            low, high = min(low, lowest), max(high, highest)
            if high - low >= tolerance:
                break
            if count >= fewest and self.bins[-1][0] - time >= seconds:
                return Flat(time, low, high, (high - low) / 2)
        return None

    def frozen(self, seconds: float) -> Flat | None:
        if self.repeated is None or self.repeats < 4 or self.bins[-1][0] - self.repeated_since < seconds:
            return None
        return Flat(self.repeated_since, self.repeated, self.repeated)

    def stuck(self, habits: Habits, role: Role, stated: float | None) -> Flat | None:
        """Far flatter than the signal's own quiet spells. A coarse resolution makes that harder to show."""
        usual, value = habits.usual, min(abs(low) for _, low, _ in self.bins[-6:])
        if (role.motion == "set" and stated is None) or stated == math.inf or (role.stops and value <= role.small / 2):
            return None
        known = usual.quiet_swing > 0 and (usual.still == 0 or usual.blocks >= 3 * DAY_BLOCKS)
        narrow = max(NARROW * usual.quiet_swing - usual.resolution, 0)
        at_its_floor = usual.floor is not None and abs(value - usual.floor) <= 2 * narrow
        patience = stated or (LONG if value <= role.small / 5 or at_its_floor else 0.0)
        unusual = max(FROZEN, 5 * usual.still) if self.repeated else max(LONG, 2 * usual.zero)
        unusual = max(unusual, LONG * at_its_floor)
        if (stated or known) and (flat := self.frozen(stated or unusual)):
            return replace(flat, margin=narrow)
        if usual.blocks >= DAY_BLOCKS and (flat := self._flat(max(patience, BLOCK), 6, narrow)):
            return replace(flat, margin=narrow)
        if role.motion != "daily":
            return None
        lowness = min(value / usual.level, 1) if usual.level > 0 else 0  # a low concentration also varies less
        wide = WIDE * lowness * usual.quiet_half_day - usual.resolution
        return self._flat(max(patience, LONG), 6, wide) or self.frozen(max(patience, 2 * LONG))

    def flat_at_zero(self, habits: Habits, role: Role) -> Flat | None:
        """Flat next to zero. Clean water may explain it, but a dead probe would show a permit as safely met."""
        usual = habits.usual
        if role.motion != "daily" or role.stops or usual.blocks < DAY_BLOCKS or abs(self.bins[-1][1]) > role.small / 5:
            return None
        floored = any(low == 0 for _, low, _ in self.bins[-6:])  # some probes show nothing below zero
        tolerance = NARROW * usual.quiet_swing - usual.resolution
        return self._flat(BLOCK + 2 * usual.zero * floored, 6, tolerance)

    def plateau(self, habits: Habits, role: Role) -> Flat | None:
        """At the highest value known, and reached too abruptly to be the crest of a wave.

        What is switched on and off has such a top in any case, so it must have lost its noise too.
        """
        usual = habits.usual
        flat = self._flat(max(PLATEAU, HOLDS * usual.hold), 3, usual.step / 10)
        if not flat or not at_the_top(flat.low, habits) or (role.stops and flat.high - flat.low > usual.noise / 4):
            return None
        before = [entry for entry in self.bins if entry[0] < flat.since]
        approach = [low for time, low, _ in before if time >= before[-1][0] - PLATEAU]
        rise = flat.low - min(approach, default=usual.level if flat.low > 1.5 * usual.top else flat.low)
        by_chance = CHANCE * usual.noise if flat.high > flat.low else 0
        abrupt = SHOULDER * max(flat.high - flat.low, usual.resolution)
        return flat if rise > max(abrupt, by_chance, LEAST_RISE * abs(flat.low)) else None


def alive(flat: Flat, habits: Habits, role: Role) -> bool:
    """Whether it is flat only beside its usual switching on and off, like a pump or a blower that runs on steadily."""
    switched = habits.usual.step > habits.usual.quiet_swing / 2
    if role.motion == "daily" or role.danger < 0 or not switched or flat.high == flat.low:
        return False
    at_full_speed = not role.clips and flat.low > habits.usual.level
    return at_full_speed or flat.high - flat.low > SCATTER * abs(flat.high)


def may_be_steady(flat: Flat, habits: Habits, role: Role) -> bool:
    """Steady water would explain it if the noise is still there, or if the resolution hides a calm signal's moves."""
    usual = habits.usual
    coarse = role.motion == "calm" and usual.resolution > NARROW * usual.quiet_swing
    return coarse or alive(flat, habits, role) or (role.motion != "daily" and flat.high - flat.low > usual.noise / 2)


def at_the_top(value: float, habits: Habits) -> bool:
    return value >= AT_THE_TOP * habits.top > habits.usual.level > 0
