"""Simulates many parameter sets in parallel, with one batch of sets in each task."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.tasks import Progress, Runner
from twin.studies.calibration.experiment import Experiment, Sets
from twin.studies.calibration.resuming import SavedSimulations

# Parameter sets in a task. The sets of a batch share the solver's time steps, so the size is fixed: the results
# would otherwise depend on the number of workers. The value is an assumption.
BATCH = 64


def _split(sets: Sets) -> list[Sets]:
    starts = range(0, len(next(iter(sets.values()))), BATCH)
    return [{name: values[start : start + BATCH] for name, values in sets.items()} for start in starts]


@dataclass(frozen=True)
class Simulator:
    experiment: Experiment
    run: Runner
    saved: SavedSimulations
    progress: Progress

    def errors(self, stage: str, sets: Sets) -> Floats:
        """The result of ``Experiment.errors``. Batches that an earlier run saved are not simulated again."""
        batches = [(self.saved.key(batch), batch) for batch in _split(sets)]
        missing = {key: partial(self.experiment.errors, batch) for key, batch in batches if self.saved.get(key) is None}
        already_done = len(batches) - len(missing)
        self.progress(stage, already_done, len(batches))
        for done, (key, errors) in enumerate(self.run(missing.items()), already_done + 1):
            self.saved.put(key, errors)
            self.progress(stage, done, len(batches))
        shape = 2, len(self.experiment.targets), -1
        return np.concatenate([np.asarray(self.saved.get(key)).reshape(shape) for key, _ in batches], axis=2)

    def predict(self, stage: str, sets: Sets) -> list[Floats]:
        """The result of ``Experiment.predict`` over the whole record. ``stage`` labels the progress bar."""
        tasks = [partial(self.experiment.predict, batch) for batch in _split(sets)]
        finished = {}
        self.progress(stage, 0, len(tasks))
        for index, predicted in self.run(enumerate(tasks)):
            finished[index] = predicted
            self.progress(stage, len(finished), len(tasks))
        by_batch = [finished[index] for index in range(len(tasks))]
        return [np.hstack(parts) for parts in zip(*by_batch, strict=True)]
