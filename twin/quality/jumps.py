"""Spike detection. A reading far from the previous one is a jump: a spike if the signal returns, and real if not.

Values are in the signal's own unit, and times are in seconds.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from connectors.records import Reading
from twin.processes.inputs import Role
from twin.quality.normal_behaviour import HALF_DAY_BLOCKS, NormalBehaviour, Statistics

# All these values are assumptions. docs/validation.md gives the detection times and false alarms that result.
# A jump is larger than this many times the signal's usual large step,
STEP_FACTOR = 3.0
# and larger than this fraction of its usual level.
LEVEL_FRACTION = 0.1
# A sensor is dead if it drops below this fraction of its usual low value.
DEAD_FRACTION = 0.15
# The readings that a signal must have had before a jump can be detected.
MIN_READINGS = 6
# A jump is real once it has lasted this many seconds,
CONFIRMATION_TIME = 180.0
# or this many readings, which limits the memory that a very fast signal takes.
MAX_PENDING_READINGS = 2_000
# With a sampling interval (s) above this, a jump is accepted provisionally, as the next reading would take too long.
SLOW_INTERVAL = 20 * 60.0


@dataclass
class Jump:
    """A jump that is not yet known to be a spike or a real change."""

    origin: Reading  # the last reading before it
    believed: bool  # whether its readings are accepted provisionally
    readings: list[Reading] = field(default_factory=list)

    def persists(self, value: float) -> bool:
        """Whether the value is still more than half of the jump away from the origin."""
        size = self.readings[0].value - self.origin.value
        return (value - self.origin.value) / size > 0.5

    @property
    def confirmed(self) -> bool:
        duration = self.readings[-1].time - self.readings[0].time
        return duration >= CONFIRMATION_TIME or len(self.readings) >= MAX_PENDING_READINGS


def threshold(normal: NormalBehaviour, role: Role) -> float:
    """The largest change between two successive readings that is not a jump."""
    usual = normal.usual
    current_block = normal.blocks[-1]
    step = usual.step if usual.blocks > 1 else max(usual.step, current_block.largest_step)
    level = usual.level if usual.blocks else current_block.high
    return max(STEP_FACTOR * step, role.small, LEVEL_FRACTION * abs(level))


def looks_dead(value: float, usual: Statistics, role: Role) -> bool:
    """Whether the value is almost zero although the signal normally stays well above zero."""
    stays_above_zero = usual.blocks >= HALF_DAY_BLOCKS and usual.low > max(role.small, usual.level / 3)
    return stays_above_zero and not role.stops and value < DEAD_FRACTION * usual.low


def detect(reading: Reading, previous: Reading, trend: float, normal: NormalBehaviour, role: Role) -> Jump | None:
    """The jump from ``previous`` to ``reading``, if it is one.

    ``trend`` is the change that led to ``previous``. Up to twice that is expected again, so a steep ramp is no jump.
    """
    if normal.readings < MIN_READINGS or role.motion == "set":
        return None
    change = reading.value - previous.value
    expected = min(max(change, 2 * min(trend, 0)), 2 * max(trend, 0))
    # After missed readings, the threshold grows with the square root of the time, as a random walk does.
    intervals = max((reading.time - previous.time) / normal.interval, 1)
    collapsed = looks_dead(reading.value, normal.usual, role) and previous.value > normal.usual.low / 2
    if not collapsed and abs(change - expected) <= threshold(normal, role) * intervals**0.5:
        return None
    unsafe_direction = change * role.danger > 0
    return Jump(previous, believed=unsafe_direction or normal.interval > SLOW_INTERVAL)
