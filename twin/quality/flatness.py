"""Flatline detection: a sensor that is stuck, with or without noise, or clipped at the top of its range.

A signal is compared with its own quiet periods (see ``normal_behaviour``). Values are in the signal's own unit, and
times are in seconds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from twin.processes.inputs import Role
from twin.quality.normal_behaviour import BLOCK, DAY_BLOCKS, HALF_DAY_BLOCKS, NormalBehaviour, Statistics

HALF_DAY = HALF_DAY_BLOCKS * BLOCK

# All the values below are assumptions. docs/validation.md gives the detection times and false alarms that result.
# Width (s) of the bins in which the recent minima and maxima are kept.
BIN = 300.0
# The fewest bins that can show a stuck signal, however slowly it is sampled.
MIN_BINS = 6
# A signal is flat over 3 h if its range is below this fraction of its range in a quiet 3 h.
FLAT_FRACTION_3H = 0.1
# The same over 12 h, for signals that follow the daily load.
FLAT_FRACTION_12H = 0.3
# A signal is frozen once it has repeated exactly one value for this many seconds,
FROZEN_AFTER = 45 * 60.0
# and in this many readings,
MIN_REPEATS = 4
# and for this many times as long as it has ever done before.
FROZEN_FACTOR = 5
# A signal is clipped once it has been flat at its highest value for this many seconds,
PLATEAU_DURATION = 25 * 60.0
# after a rise of this many times the range of the plateau,
RISE_OVER_RANGE = 30.0
# and of this many times its noise, because a few noisy readings may be nearly equal by chance,
RISE_OVER_NOISE = 4.0
# and of this fraction of its value. A smaller rise is the crest of a slow wave, such as the daily warming.
MIN_RELATIVE_RISE = 0.02
# A reading above this fraction of the highest value is at the top of the range.
TOP_FRACTION = 0.995
# A pump that runs steadily scatters by more than this fraction of its flow, and a stuck meter does not.
RUNNING_SCATTER = 0.02
# A value that is repeated for less than this many times the usual hold time is only an analyser's measuring cycle.
HOLD_FACTOR = 1.5


@dataclass(frozen=True)
class Flat:
    """A period in which a signal has stayed between ``low`` and ``high``."""

    since: float
    low: float
    high: float
    margin: float = 0.0  # how far a reading must be outside that band to count as a movement

    def contains(self, value: float) -> bool:
        return self.low - self.margin <= value <= self.high + self.margin


@dataclass
class Trace:
    """The last 12 h of a signal in condensed form, with the tests for flatness."""

    bins: list[tuple[float, float, float]] = field(default_factory=list)  # (time, minimum, maximum), oldest first
    repeated: float | None = None  # the latest value
    repeated_since: float = 0.0  # since when the signal has had exactly that value
    repeats: int = 0  # in how many readings

    def add(self, time: float, value: float) -> bool:
        """Add a reading, and return whether it starts a new bin."""
        if value != self.repeated:
            self.repeated = value
            self.repeated_since = time
            self.repeats = 0
        self.repeats += 1
        if self.bins:
            start, low, high = self.bins[-1]
            if start // BIN == time // BIN:
                self.bins[-1] = (start, min(low, value), max(high, value))
                return False
        self.bins.append((time, value, value))
        while len(self.bins) > MIN_BINS and self.bins[1][0] <= time - HALF_DAY:
            del self.bins[0]
        return True

    @property
    def latest_time(self) -> float:
        """When the newest bin began."""
        return self.bins[-1][0]

    def _recent_minima(self) -> list[float]:
        return [low for _, low, _ in self.bins[-MIN_BINS:]]

    def _flat(self, duration: float, min_bins: int, tolerance: float) -> Flat | None:
        """The last ``duration`` seconds, or ``min_bins`` if those take longer, if the range is below ``tolerance``."""
        low = math.inf
        high = -math.inf
        for count, (time, bin_low, bin_high) in enumerate(reversed(self.bins), 1):
            low = min(low, bin_low)
            high = max(high, bin_high)
            if high - low >= tolerance:
                break
            if count >= min_bins and self.latest_time - time >= duration:
                return Flat(time, low, high, margin=(high - low) / 2)
        return None

    def frozen(self, duration: float) -> Flat | None:
        """The period for which exactly one value has been repeated, if that is at least ``duration``."""
        if self.repeated is None or self.repeats < MIN_REPEATS or self.latest_time - self.repeated_since < duration:
            return None
        return Flat(self.repeated_since, self.repeated, self.repeated)

    def stuck(self, normal: NormalBehaviour, role: Role, stuck_after: float | None) -> Flat | None:
        """The period in which the signal has been much flatter than in its own quiet periods, if there is one.

        ``stuck_after`` is the plant file's setting, which replaces the learned durations. The resolution is subtracted
        from each tolerance, because a coarse signal can hide real movement.
        """
        usual = normal.usual
        magnitude = min(abs(low) for low in self._recent_minima())
        is_set_point = role.motion == "set" and stuck_after is None
        is_stopped = role.stops and magnitude <= role.small / 2
        if is_set_point or is_stopped or stuck_after == math.inf:
            return None

        # A healthy probe can rest for hours near zero, or at the reading that its zero offset gives.
        tolerance = max(FLAT_FRACTION_3H * usual.quiet_swing - usual.resolution, 0)
        at_floor = usual.floor is not None and abs(magnitude - usual.floor) <= 2 * tolerance
        near_zero = magnitude <= role.small / 5
        min_duration = stuck_after or (HALF_DAY if near_zero or at_floor else 0.0)

        # First test: exactly one value has been repeated for unusually long.
        repeats_are_learned = usual.quiet_swing > 0 and (usual.still == 0 or usual.blocks >= 3 * DAY_BLOCKS)
        flat = None
        if stuck_after or repeats_are_learned:
            flat = self.frozen(stuck_after or self._unusual_repetition(usual, at_floor))
        # Second test: the signal has hardly moved for 3 h.
        if not flat and usual.blocks >= DAY_BLOCKS:
            flat = self._flat(max(min_duration, BLOCK), MIN_BINS, tolerance)
        if flat:
            return replace(flat, margin=tolerance)
        return self._without_daily_cycle(usual, magnitude, min_duration) if role.motion == "daily" else None

    def _unusual_repetition(self, usual: Statistics, at_floor: bool) -> float:
        """The seconds for which the latest value must be repeated for the signal to count as frozen."""
        if self.repeated == 0:
            return max(HALF_DAY, 2 * usual.zero)
        return max(HALF_DAY if at_floor else FROZEN_AFTER, FROZEN_FACTOR * usual.still)

    def _without_daily_cycle(self, usual: Statistics, magnitude: float, min_duration: float) -> Flat | None:
        """Third test: a signal that follows the load has moved little for 12 h, or not at all for a day."""
        # A low concentration varies less than a high one.
        relative_level = min(magnitude / usual.level, 1) if usual.level > 0 else 0
        tolerance = FLAT_FRACTION_12H * relative_level * usual.quiet_half_day - usual.resolution
        flat = self._flat(max(min_duration, HALF_DAY), MIN_BINS, tolerance)
        return flat or self.frozen(max(min_duration, 2 * HALF_DAY))

    def flat_at_zero(self, normal: NormalBehaviour, role: Role) -> Flat | None:
        """The period in which a concentration has been flat near zero, if that is 3 h or more.

        The water may really be clean, but a dead probe looks the same and would make a permit seem safely met.
        """
        usual = normal.usual
        _, latest_low, _ = self.bins[-1]
        if role.motion != "daily" or role.stops or usual.blocks < DAY_BLOCKS or abs(latest_low) > role.small / 5:
            return None
        duration = BLOCK
        if 0 in self._recent_minima():  # some probes cut their readings off at zero
            duration += 2 * usual.zero
        tolerance = FLAT_FRACTION_3H * usual.quiet_swing - usual.resolution
        return self._flat(duration, MIN_BINS, tolerance)

    def plateau(self, normal: NormalBehaviour, role: Role) -> Flat | None:
        """The period in which the signal has been clipped, if there is one.

        It must be flat at its highest known value, and have got there too abruptly to be the crest of a wave.
        """
        usual = normal.usual
        flat = self._flat(max(PLATEAU_DURATION, HOLD_FACTOR * usual.hold), min_bins=3, tolerance=usual.step / 10)
        if not flat or not at_the_top(flat.low, normal):
            return None
        spread = flat.high - flat.low
        # Equipment that is switched on and off always has a flat top, so its signal must also have lost its noise.
        if role.stops and spread > usual.noise / 4:
            return None
        needed_rise = max(
            RISE_OVER_RANGE * max(spread, usual.resolution),
            RISE_OVER_NOISE * usual.noise if spread > 0 else 0,
            MIN_RELATIVE_RISE * abs(flat.low),
        )
        return flat if flat.low - self._level_before(flat, usual) > needed_rise else None

    def _level_before(self, flat: Flat, usual: Statistics) -> float:
        """The lowest value on the approach to a plateau.

        If the trace begins with the plateau, only one far above all earlier values is taken to follow a rise.
        """
        earlier = [(time, low) for time, low, _ in self.bins if time < flat.since]
        if not earlier:
            return usual.level if flat.low > 1.5 * usual.top else flat.low
        approach_start = earlier[-1][0] - PLATEAU_DURATION
        return min(low for time, low in earlier if time >= approach_start)


def is_running_steadily(flat: Flat, normal: NormalBehaviour, role: Role) -> bool:
    """Whether this looks like a pump or blower that is usually switched on and off, and now runs continuously."""
    usually_switched = normal.usual.step > normal.usual.quiet_swing / 2
    if role.motion == "daily" or role.danger < 0 or not usually_switched or flat.high == flat.low:
        return False
    at_full_speed = not role.clips and flat.low > normal.usual.level
    return at_full_speed or flat.high - flat.low > RUNNING_SCATTER * abs(flat.high)


def may_be_steady(flat: Flat, normal: NormalBehaviour, role: Role) -> bool:
    """Whether a steady process, rather than a stuck sensor, could explain the flat signal."""
    usual = normal.usual
    hidden_by_resolution = role.motion == "calm" and usual.resolution > FLAT_FRACTION_3H * usual.quiet_swing
    still_noisy = role.motion != "daily" and flat.high - flat.low > usual.noise / 2
    return hidden_by_resolution or still_noisy or is_running_steadily(flat, normal, role)


def at_the_top(value: float, normal: NormalBehaviour) -> bool:
    """Whether the value is about the highest that the signal has had, and that is above its usual level."""
    return value >= TOP_FRACTION * normal.top > normal.usual.level > 0
