"""The interface between the engine and every kind of process.

The engine passes readings to a ``Process`` and calls its ``tick``. It gets back a ``Report`` with the estimates, the
forecasts and the alarm conditions. Times are in seconds since the epoch.
"""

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


# An array in a saved dataclass. It is stored without loss, as base64 of the .npy format.
SavedArray = Annotated[NDArray[Any], PlainValidator(_array_from_text), PlainSerializer(_array_to_text, return_type=str)]


@dataclass(frozen=True)
class Inflow:
    """A sewer's flow to the plant in m3/h: the day up to ``slot``, and the forecast for the day after it."""

    slot: int
    recent: SavedArray  # [slots]
    coming: SavedArray  # [slots, members]


@dataclass(frozen=True)
class Condition:
    """The condition of one alarm at one tick."""

    alarm: str  # the alarm's name
    priority: Priority
    excess: float | None  # how far the value is beyond the alarm limit: abnormal above zero, and None if unknown
    message: str
    deadband: float = 0.0  # the alarm clears once ``excess`` is at least this far below zero
    signal: str = ""  # the signal that it concerns, if any
    immediate: bool = False  # raise without the on delay

    @classmethod
    def fault(cls, alarm: str, priority: Priority, problem: str | None, signal: str = "") -> Condition:
        """An on-off condition without an on delay. It is abnormal if there is a ``problem``, which is its message."""
        return cls(alarm, priority, 1.0 if problem else -1.0, problem or "", signal=signal, immediate=True)

    def held(self, holding: bool = True) -> Condition:
        """The condition for use while its inputs are in doubt: it can raise its alarm, but cannot clear it."""
        is_normal = self.excess is not None and self.excess <= 0
        return replace(self, excess=None) if holding and is_normal else self


@dataclass(frozen=True)
class Suspicion:
    """A cross-check of a process that a sensor has failed. It becomes part of the sensor's status.

    The process ignores readings that fail "balance". If they are "unconfirmed", they show an improvement that the other
    signals do not support, and the process takes no credit for it. With any other check it keeps using them.
    """

    signal: str
    check: Literal["drift", "model", "balance", "unconfirmed", "disagreement", "nitrogen_balance"]
    reason: str


@dataclass
class Report:
    """A process's results for one tick. A quantity in ``units`` that is not given is reported as unknown."""

    time: float
    process: str
    units: Mapping[str, str]
    conditions: list[Condition] = field(default_factory=list)
    forecasts: list[Forecast] = field(default_factory=list)  # all that are valid, even if from an earlier tick
    suspicions: list[Suspicion] = field(default_factory=list)
    _given: dict[str, Estimate] = field(default_factory=dict)

    def give(self, quantity: str, sample: Floats | float, doubt: str = "", note: str = "") -> None:
        """Report a quantity as the mean and quantiles of an ensemble ``sample``.

        A ``doubt`` marks the estimate as degraded. A ``note`` is shown with it, but leaves its status "ok".
        """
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
        """Report a quantity from a fit. A fit has no mean, so its median is used."""
        self._given[quantity] = Estimate(
            self.time, self.process, quantity, fit.unit, fit.q50, fit.q05, fit.q50, fit.q95, "ok", note
        )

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
    """The running model of one process. It does no I/O and reads no clock, and ``save`` returns its whole state."""

    signals: frozenset[str]  # all that it observes, including laboratory results
    units: Mapping[str, str]  # of each quantity that it publishes

    @property
    def inputs(self) -> Mapping[str, Input]:
        """Its continuous signals. The engine validates them, and sets the ``Trust`` of each before every tick."""

    def observe(self, reading: Reading) -> None:
        """Take a valid reading of one of its ``signals``."""

    def recalibrate(self, adjustment: Reading) -> None:
        """A sensor was recalibrated, and now reads higher by the given value. It may belong to another process."""

    def confirm(self, mark: Reading) -> None:
        """An operator has confirmed that a sensor reads correctly. It may belong to another process."""

    def withdraw(self, result: Reading) -> None:
        """The laboratory result with this signal and time was wrong. It may belong to another process."""

    def tick(self, now: float) -> Report:
        """Advance to ``now``, assimilate the readings observed so far, and report."""

    def job(self, kind: JobKind, now: float) -> Callable[[], object] | None:
        """A slow calculation, or None if there is nothing to do. It holds its own data, to run in a worker process."""

    def accept(self, kind: JobKind, result: Any) -> Sequence[Fit]:
        """Apply a job's result, and return its entries for the history of fits."""

    def what_if(self, question: Question, now: float) -> Comparison:
        """Simulate both cases from the state at the last tick, ``now``, without changing that state."""

    def save(self) -> str: ...

    def restore(self, saved: str) -> bool:
        """Load what ``save`` returned. False if the plant file has changed so much that it no longer applies."""

    def reset_model(self) -> None:
        """Drop what was learned, which may be why the ticks keep failing, and keep the recent readings."""

    def forget(self, signal: str) -> None:
        """After ``restore``: drop this signal's past, because the plant file has changed its unit."""
