"""A reading far from the one before is a spike if the signal comes back, and real if it does not."""

from __future__ import annotations

from dataclasses import dataclass, field

from connectors.records import Reading
from twin.processes.inputs import Role
from twin.quality.normal_behaviour import HALF_DAY_BLOCKS, Habits, Usual

STEPS = 3.0  # times the signal's usual large step
SHARE = 0.1  # of its usual level
DEAD = 0.15  # of its usual low
FEWEST = 6  # readings before anything counts as a jump
CONFIRMING = 180.0  # seconds for which a jump must last
MOST_WAITING = 2_000
SLOW = 20 * 60.0  # seconds between readings, from which waiting for the next one would take too long


@dataclass
class Jump:
    origin: Reading
    believed: bool  # for the time being
    readings: list[Reading] = field(default_factory=list)

    def goes_on(self, value: float) -> bool:
        size = self.readings[0].value - self.origin.value
        return (value - self.origin.value) / size > 0.5

    @property
    def confirmed(self) -> bool:
        return self.readings[-1].time - self.readings[0].time >= CONFIRMING or len(self.readings) >= MOST_WAITING


def threshold(habits: Habits, role: Role) -> float:
    usual, block = habits.usual, habits.blocks[-1]
    step = usual.step if usual.blocks > 1 else max(usual.step, block.largest_step)
    return max(STEPS * step, role.small, SHARE * abs(usual.level if usual.blocks else block.high))


def lifeless(value: float, usual: Usual, role: Role) -> bool:
    """Whether this is next to nothing for a signal that never comes near zero."""
    aloft = usual.blocks >= HALF_DAY_BLOCKS and usual.low > max(role.small, usual.level / 3)
    return aloft and not role.stops and value < DEAD * usual.low


def jump(reading: Reading, before: Reading, trend: float, habits: Habits, role: Role) -> Jump | None:
    """``trend`` is the step that led to ``before``: a steep ramp is no jump, nor is a pump's short run."""
    if habits.readings < FEWEST or role.motion == "set":
        return None
    change, waited = reading.value - before.value, max((reading.time - before.time) / habits.interval, 1)
    expected = min(max(change, 2 * min(trend, 0)), 2 * max(trend, 0))
    collapse = lifeless(reading.value, habits.usual, role) and before.value > habits.usual.low / 2
    if not collapse and abs(change - expected) <= threshold(habits, role) * waited**0.5:
        return None
    return Jump(before, change * role.danger > 0 or habits.interval > SLOW)
