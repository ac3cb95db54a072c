"""Simulates many sets, a batch a task."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.tasks import Progress, Runner
from twin.studies.calibration.experiment import Experiment, Sets
from twin.studies.calibration.resuming import SavedWork

BATCH = 64  # neighbours share the solver's steps, so this must not depend on the number of workers


def _split(sets: Sets) -> list[Sets]:
    starts = range(0, len(next(iter(sets.values()))), BATCH)
    return [{name: values[start : start + BATCH] for name, values in sets.items()} for start in starts]


@dataclass(frozen=True)
class Simulator:
    experiment: Experiment
    run: Runner
    saved: SavedWork
    progress: Progress

    def errors(self, stage: str, sets: Sets) -> Floats:
        """As ``Experiment.errors``."""
        batches = [(self.saved.key(batch), batch) for batch in _split(sets)]
        missing = {key: partial(self.experiment.errors, batch) for key, batch in batches if self.saved.get(key) is None}
        self.progress(stage, before := len(batches) - len(missing), len(batches))
        for done, (key, errors) in enumerate(self.run(missing.items()), before + 1):
            self.saved.put(key, errors)
            self.progress(stage, done, len(batches))
        shape = 2, len(self.experiment.targets), -1
        return np.concatenate([np.asarray(self.saved.get(key)).reshape(shape) for key, _ in batches], axis=2)

    def predict(self, stage: str, sets: Sets) -> list[Floats]:
        """As ``Experiment.predict``, over the whole record."""
        tasks, found = [partial(self.experiment.predict, batch) for batch in _split(sets)], {}
        self.progress(stage, 0, len(tasks))
        for index, predicted in self.run(enumerate(tasks)):
            found[index] = predicted
            self.progress(stage, len(found), len(tasks))
        return [np.hstack(parts) for parts in zip(*(found[index] for index in range(len(tasks))), strict=True)]
