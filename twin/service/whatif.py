"""Answers what-ifs away from the running twin: from its last stored state, read-only, or from a calibrated ensemble."""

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

PATIENCE = 300.0  # seconds that one may take in the service
IDLE = 900.0  # seconds after which the service gives the worker's memory back


@dataclass(frozen=True)
class WhatIf:
    """``time`` is that of the twin's state; None if it starts from a calibrated ensemble."""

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
        asked = list(map(str, question.changes)), list(map(str, question.given)), question.days, question.after
        return cls(process, iso(moment) if moment else None, *asked, answer.effects, answer.compliance, answer.doubts)


def from_present(plant: Plant, folder: Path, process: str, question: Question) -> WhatIf:
    with closing(History(folder)) as history:
        history.check_plant(plant.name)
        checkpoint, ticks = history.present()
    if checkpoint is None:
        raise unanswerable("It has not run yet.")
    engine = Engine(plant, checkpoint)
    if process not in engine.unsaved:  # a tick would start it afresh, and hide that it must be refused
        resuming.repeat(engine, ticks)
    return WhatIf.of(process, engine.last_tick, question, engine.what_if(process, question))


def from_calibration(
    plant: Plant, ensemble: Calibrated, process: str, question: Question, course: Course | None = None
) -> WhatIf:
    answer = from_ensemble.compare(
        plant.processes_of(Line)[process], ZoneInfo(plant.timezone), ensemble, question, course
    )
    return WhatIf.of(process, None, question, answer)


def _or_refusal(work: Callable[[], WhatIf]) -> WhatIf | str:
    try:
        return work()
    except InputError as error:
        return str(error)


class WhatIfDesk:
    """One at a time, in a process of its own that yields to the twin and its fits."""

    def __init__(self, stopping: threading.Event) -> None:
        self._worker, self._busy = Worker(stopping, yielding=True), threading.Lock()
        self._stopping = stopping

    def answer(self, work: Callable[[], WhatIf]) -> WhatIf:
        if not self._busy.acquire(timeout=2):
            raise ServiceError("Another what-if is running. Try again in a moment.")
        try:
            if self._stopping.is_set():
                raise ServiceError("The twin is stopping.")
            result = self._worker.run(partial(_or_refusal, work), PATIENCE)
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
