"""The results of validation: the checks that a signal fails, and which readings are accepted or rejected."""

from __future__ import annotations

from dataclasses import dataclass, field

from connectors.records import Reading, SensorStatus

# The NAMUR NE 107 status that each check gives. If a signal fails several checks, the first in this table is shown.
STATUS: dict[str, SensorStatus] = {
    "maintenance": "function_check",
    "stale": "failure",
    "source": "failure",
    "range": "failure",
    "dead": "failure",
    "stuck": "failure",
    "too_fast": "failure",
    "implausible": "failure",
    "balance": "failure",
    "unconfirmed": "out_of_specification",
    "disagreement": "out_of_specification",
    "nitrogen_balance": "out_of_specification",
    "clipped": "out_of_specification",
    "uncertain": "out_of_specification",
    "still": "out_of_specification",
    "drift": "maintenance_required",
    "erratic": "maintenance_required",
    "step": "out_of_specification",
    "model": "out_of_specification",
    "jump": "out_of_specification",
    "spike": "out_of_specification",
}


@dataclass(frozen=True)
class Finding:
    """A check that a signal fails."""

    check: str  # a key of STATUS
    reason: str  # one sentence for the operator
    alarming: bool = True  # false while the fault may still end by itself, and so should raise no alarm

    @property
    def status(self) -> SensorStatus:
        return STATUS[self.check]

    @property
    def invalidates_signal(self) -> bool:
        """Whether the signal has no usable value."""
        return self.status in ("failure", "function_check")


@dataclass(frozen=True)
class Period:
    """A period in which the readings of a signal were accepted, but did not show the true value."""

    signal: str
    since: float
    until: float


@dataclass
class ValidatedReadings:
    """The outcome of validating one tick's readings, including corrections to the readings of earlier ticks."""

    believed: list[Reading] = field(default_factory=list)  # accepted as valid
    retracted: list[Reading] = field(default_factory=list)  # accepted provisionally, and now rejected
    revoked: list[Period] = field(default_factory=list)  # the sensor has turned out to be faulty
    clipped: list[Period] = field(default_factory=list)  # the true value may have been higher
    withdrawn: list[Reading] = field(default_factory=list)  # laboratory results, identified by signal and time
    recalibrations: list[Reading] = field(default_factory=list)  # entered by an operator
    confirmations: list[Reading] = field(default_factory=list)  # an operator has confirmed that a sensor is right
    dismissed: list[tuple[Reading, str]] = field(default_factory=list)  # rejected, each with the check that it failed
