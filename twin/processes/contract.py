"""What the engine asks of every kind of process, and what it gets back."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from connectors.records import Estimate, Fit, Forecast, Priority, Reading, Status
from twin.basics.arrays import Floats
from twin.inference.sampling import quantiles
from twin.processes.comparison import Comparison, Question
from twin.processes.inputs import Input

JobKind = Literal["fit", "sensitivity", "learn", "refit", "advise"]


def _array_to_text(array: Floats) -> str:
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=False)
    return base64.b64encode(stream.getvalue()).decode()


def _array_from_text(text: str) -> Any:
    return np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)


SavedArray = Annotated[NDArray[Any], PlainValidator(_array_from_text), PlainSerializer(_array_to_text, return_type=str)]


@dataclass(frozen=True)
class Inflow:
    """What a sewer has delivered in the day up to ``slot``, and will in the day after it, in m3/h."""

    slot: int
    recent: SavedArray  # [slots]
    coming: SavedArray  # [slots, members]


@dataclass(frozen=True)
class Condition:
    """What an alarm watches. It is abnormal while ``excess`` is above zero; None means that nobody can tell."""

    alarm: str
    priority: Priority
    excess: float | None
    message: str
    deadband: float = 0.0
    signal: str = ""
    immediate: bool = False  # raise without the on delay

    @classmethod
    def fault(cls, alarm: str, priority: Priority, problem: str | None, signal: str = "") -> Condition:
        """A condition that has either a problem to describe or none."""
        return cls(alarm, priority, 1.0 if problem else -1.0, problem or "", signal=signal, immediate=True)

    def held(self, holding: bool = True) -> Condition:
        """The condition while it rests on readings that are not believed: it may raise its alarm, but not clear it."""
        return replace(self, excess=None) if holding and self.excess is not None and self.excess <= 0 else self


@dataclass(frozen=True)
class Suspicion:
    """What a process has found against a sensor.

    It leaves out the readings that fail the check "balance". Those that are "unconfirmed" bring good news which the
    other signals do not bear out, so it gives them no credit. It goes on using the rest.
    """

    signal: str
    check: Literal["drift", "model", "balance", "unconfirmed", "disagreement", "nitrogen_balance"]
    reason: str


@dataclass
class Report:
    """One tick's findings. Every quantity in ``units`` appears in ``estimates``, as unknown unless it is given."""

    time: float
    process: str
    units: Mapping[str, str]
    conditions: list[Condition] = field(default_factory=list)
    forecasts: list[Forecast] = field(default_factory=list)  # those that stand, so perhaps from an earlier tick
    suspicions: list[Suspicion] = field(default_factory=list)
    _given: dict[str, Estimate] = field(default_factory=dict)

    def give(self, quantity: str, sample: Floats | float, doubt: str = "", note: str = "") -> None:
        """A ``doubt`` makes the estimate degraded; a ``note`` only accompanies it."""
        if not np.all(np.isfinite(sample)):
            raise FloatingPointError(f"{quantity} is not finite")
        mean = float(np.mean(sample))
        q05, q50, q95 = quantiles(np.ravel(sample), [0.05, 0.5, 0.95]).tolist()
        status: Status = "degraded" if doubt else "ok"
        reason = f"{doubt} {note}".strip()
        self._given[quantity] = Estimate(
            self.time, self.process, quantity, self.units[quantity], mean, q05, q50, q95, status, reason
        )

    def quote(self, quantity: str, fit: Fit, note: str) -> None:
        numbers = fit.q50, fit.q05, fit.q50, fit.q95
        self._given[quantity] = Estimate(self.time, self.process, quantity, fit.unit, *numbers, "ok", note)

    def withhold(self, reason: str, *quantities: str) -> None:
        """Mark these quantities as unknown; with none named, all that have not been given."""
        for quantity in quantities or self.units.keys() - self._given.keys():
            self._given[quantity] = Estimate.unknown(self.time, self.process, quantity, self.units[quantity], reason)

    def mean(self, quantity: str) -> float | None:
        return self._given[quantity].mean if quantity in self._given else None

    @property
    def estimates(self) -> list[Estimate]:
        self.withhold("Not yet available.")
        return [self._given[quantity] for quantity in self.units]


class Process(Protocol):
    """A process does no I/O, reads no clock, and holds all that changes in what ``save`` returns."""

    signals: frozenset[str]
    units: Mapping[str, str]  # of each quantity that it publishes

    @property
    def inputs(self) -> Mapping[str, Input]:
        """Its continuous signals. The engine validates them, and tells each how far it can be trusted."""

    def observe(self, reading: Reading) -> None: ...

    def recalibrate(self, adjustment: Reading) -> None:
        """A sensor, perhaps of another process, now reads this much more."""

    def confirm(self, mark: Reading) -> None:
        """An operator says that a sensor, perhaps of another process, now reads right."""

    def withdraw(self, result: Reading) -> None:
        """A laboratory result, perhaps of another process, was wrong. Only its signal and time are given."""

    def tick(self, now: float) -> Report: ...

    def job(self, kind: JobKind, now: float) -> Callable[[], object] | None:
        """Slow work, as a call that carries its own data so that another process can run it."""

    def accept(self, kind: JobKind, result: Any) -> Sequence[Fit]:
        """Put a job's result in force, and give its entries for the history of fits."""

    def what_if(self, question: Question, now: float) -> Comparison:
        """From the state at the last tick, ``now``, which it leaves as it is."""

    def save(self) -> str: ...

    def restore(self, saved: str) -> bool:
        """False if the plant file has changed so much that what was learned no longer applies."""

    def afresh(self) -> None:
        """Drop what was learned, which may be why the ticks keep failing. What was measured stays."""

    def forget(self, signal: str) -> None:
        """After ``restore``: the plant file has changed this signal's unit, so its past may be wrongly converted."""
