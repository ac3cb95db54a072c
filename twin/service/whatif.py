"""Answers what-ifs without disturbing the running twin, from its last stored state or from a calibrated ensemble."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from connectors.errors import InputError, ServiceError
from connectors.journal.history import History
from connectors.records import iso
from twin.engine.core import Engine
from twin.plant.schema import Plant
from twin.processes.comparison import Chance, Comparison, Effect, Question, unanswerable
from twin.processes.sludge.section.ensemble import Calibrated
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.whatif import from_ensemble
from twin.processes.sludge.whatif.long_run import Course
from twin.service import resuming
from twin.service.worker import JobError, Worker

TIMEOUT = 300.0  # seconds that a what-if may take in the service
IDLE = 900.0  # seconds without a what-if after which the worker process is ended, to free its memory


@dataclass(frozen=True)
class WhatIf:
    """A question with its answer. ``time`` is that of the twin's state, or None for a calibrated ensemble."""

    process: str
    time: str | None
    changes: list[str]
    given: list[str]
    days: int
    after: int
    effects: list[Effect]
    compliance: list[Chance]
    doubts: list[str]

    @classmethod
    def of(cls, process: str, moment: float | None, question: Question, answer: Comparison) -> WhatIf:
        return cls(
            process=process,
            time=iso(moment) if moment else None,
            changes=[str(change) for change in question.changes],
            given=[str(change) for change in question.given],
            days=question.days,
            after=question.after,
            effects=answer.effects,
            compliance=answer.compliance,
            doubts=answer.doubts,
        )


def from_present(plant: Plant, folder: Path, process: str, question: Question) -> WhatIf:
    with closing(History(folder)) as history:
        history.check_plant(plant.name)
        checkpoint, ticks = history.present()
    if checkpoint is None:
        raise unanswerable("It has not run yet.")
    engine = Engine(plant, checkpoint)
    if process not in engine.unsaved:  # a tick would restart an edited process, which must be refused instead
        resuming.repeat(engine, ticks)
    return WhatIf.of(process, engine.last_tick, question, engine.what_if(process, question))


def from_calibration(
    plant: Plant, ensemble: Calibrated, process: str, question: Question, course: Course | None = None
) -> WhatIf:
    answer = from_ensemble.compare(
        plant.processes_of(Line)[process], ZoneInfo(plant.timezone), ensemble, question, course
    )
    return WhatIf.of(process, None, question, answer)


def _result_or_message(work: Callable[[], WhatIf]) -> WhatIf | str:
    try:
        return work()
    except InputError as error:
        return str(error)


class WhatIfDesk:
    """Runs what-ifs one at a time, in a worker process with a lower priority than the twin and its fits."""

    def __init__(self, stopping: threading.Event) -> None:
        self._worker = Worker(stopping, low_priority=True)
        self._busy = threading.Lock()
        self._stopping = stopping

    def answer(self, work: Callable[[], WhatIf]) -> WhatIf:
        if not self._busy.acquire(timeout=2):
            raise ServiceError("Another what-if is running. Try again in a moment.")
        try:
            if self._stopping.is_set():
                raise ServiceError("The twin is stopping.")
            result = self._worker.run(partial(_result_or_message, work), TIMEOUT)
        except JobError as error:
            raise ServiceError(f"The what-if failed: {error}. Try fewer days, or the command twin whatif.") from None
        finally:
            self._busy.release()
        if not isinstance(result, WhatIf):
            raise InputError(str(result))
        return result

    def tidy(self) -> None:
        self._worker.rest(IDLE)

    def close(self) -> None:
        with self._busy:
            self._worker.close()
