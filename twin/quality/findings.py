"""What each check means for a signal's status."""

from __future__ import annotations

from dataclasses import dataclass, field

from connectors.records import Reading, SensorStatus

# The first that applies is the one shown.
STATUS: dict[str, SensorStatus] = {
    "maintenance": "function_check",
    **dict.fromkeys(("stale", "source", "range", "dead", "stuck", "too_fast", "implausible", "balance"), "failure"),
    **dict.fromkeys(
        ("unconfirmed", "disagreement", "nitrogen_balance", "clipped", "uncertain", "still"), "out_of_specification"
    ),
    **dict.fromkeys(("drift", "erratic"), "maintenance_required"),
    **dict.fromkeys(("step", "model", "jump", "spike"), "out_of_specification"),
}


@dataclass(frozen=True)
class Finding:
    check: str
    reason: str
    alarming: bool = True  # false while a fault may yet pass by itself

    @property
    def status(self) -> SensorStatus:
        return STATUS[self.check]

    @property
    def blinding(self) -> bool:
        """Whether the signal has no usable value."""
        return self.status in ("failure", "function_check")


@dataclass(frozen=True)
class Spell:
    """A time in which a sensor's readings were passed on, and did not show the true value."""

    signal: str
    since: float
    until: float


@dataclass
class Sorting:
    """What became of the readings of a tick, and of earlier ones that were waiting for a verdict."""

    believed: list[Reading] = field(default_factory=list)
    retracted: list[Reading] = field(default_factory=list)  # believed at first, and now among the dismissed
    revoked: list[Spell] = field(default_factory=list)  # the sensor has turned out to be faulty
    clipped: list[Spell] = field(default_factory=list)  # the true value may have been higher
    withdrawn: list[Reading] = field(default_factory=list)  # laboratory results, by their signal and time
    recalibrations: list[Reading] = field(default_factory=list)  # that an operator has marked
    confirmations: list[Reading] = field(default_factory=list)  # by an operator, that a sensor reads right
    dismissed: list[tuple[Reading, str]] = field(default_factory=list)  # with the check that did it
