"""Calibration targets: the observations that simulations are compared with, and the accepted error of each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.processes.sludge.section.calibration import Calibration, TargetSettings
from twin.processes.sludge.section.line import EFFLUENT, INFLUENT, Line, Sample, Sensor
from twin.studies.calibration.record import Record

MIN_OBSERVATIONS = 2  # a variance needs two
# By default the accepted mean error is the larger of a fraction of the observed mean and an absolute error (mg/L, or
# m3/d of air). Nitrogen and solids follow Lindblom, Jeppsson and Sin (2020), table 1. The others are assumptions.
RELATIVE_ERROR = 0.1
ABSOLUTE_ERRORS = {"nh4": 0.9, "no3": 0.9, "tkn": 0.9, "tn": 0.9, "do": 0.5, "po4": 0.5, "tp": 0.5}
ABSOLUTE_ERRORS |= {"tss": 5.0, "cod": 5.0, "bod5": 5.0, "air": 1.0}

Rows = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Target:
    """The observations of one signal in order of time. Each is a mean over some rows (slots) of the record."""

    signal: str
    measures: str
    at: str
    sampled: bool  # laboratory samples rather than a probe
    observed: Floats
    starts: Rows
    ends: Rows  # each observation's last row
    means: csr_array  # [observations, rows]; the matrix that averages a series into observations
    ceiling: Floats  # [rows]; a probe at the top of its range agrees with any higher value

    @property
    def unit(self) -> str:
        return "m3/d" if self.measures == "air" else "mg/L"

    def during(self, span: slice) -> NDArray[np.bool_]:
        return (self.starts >= span.start) & (self.ends < span.stop)

    def predicted(self, series: Floats) -> Floats:
        """Averages a simulated series [rows, sets] as the observations were averaged, to [observations, sets].

        The entries for observations after the end of the series are not valid.
        """
        return np.asarray(self.means[:, : len(series)] @ np.minimum(series, self.ceiling[: len(series), None]))

    def accepted_error(self, span: slice, settings: TargetSettings) -> float:
        """The accepted mean error ε, in the target's unit."""
        mean = float(self.observed[self.during(span)].mean())
        if settings.share:
            return max(settings.share * mean, 1e-3)
        return settings.range or max(RELATIVE_ERROR * mean, ABSOLUTE_ERRORS[self.measures])

    @property
    def title(self) -> str:
        return f"{self.measures} in {'the ' if self.at in (INFLUENT, EFFLUENT) else ''}{self.at}"


def targets(line: Line, record: Record, settings: Calibration, span: slice) -> list[Target]:
    """A target for each sensor and sample that is not ignored. No averaging block crosses an end of ``span``."""
    block = round(settings.averaging / SLOT)
    found = [_probe_target(sensor, record, block, span) for sensor in line.sensors]
    found += [_sample_target(sample, record) for sample in line.samples]
    return [target for target in found if target.signal not in settings.ignore]


def _probe_target(sensor: Sensor, record: Record, block: int, span: slice) -> Target:
    values = record.probes[sensor.signal]
    clipped = record.clipped[sensor.signal]
    edges = [*range(span.start, span.stop, block), *range(span.stop, len(values), block), len(values)]
    blocks = [first + np.flatnonzero(np.isfinite(values[first:last])) for first, last in pairwise(edges)]
    groups = [rows for rows in blocks if len(rows)]
    ceiling = np.where(clipped & np.isfinite(values), values, np.inf)
    return _target(sensor, [float(values[rows].mean()) for rows in groups], groups, ceiling)


def _sample_target(sample: Sample, record: Record) -> Target:
    """A composite sample is the mean over the slots up to its time, and a grab sample is one slot."""
    count = len(record.slots)
    length = max(round(sample.composite / SLOT), 1)
    ends = [(math.ceil(each.time / SLOT) - int(record.slots[0]), each.value) for each in record.samples[sample.signal]]
    ends = [(row, value) for row, value in ends if length - 1 <= row < count]
    groups = [np.arange(row + 1 - length, row + 1) for row, _ in ends]
    return _target(sample, [value for _, value in ends], groups, np.full(count, np.inf))


def _target(source: Sensor | Sample, observed: list[float], groups: list[Rows], ceiling: Floats) -> Target:
    """``groups`` holds the rows over which each observation is a mean."""
    sizes = np.array([len(rows) for rows in groups], int)
    weights = np.repeat(1 / sizes, sizes)
    columns = np.concatenate([np.empty(0, int), *groups])
    offsets = np.append(0, sizes.cumsum())
    return Target(
        signal=source.signal,
        measures=source.measures,
        at=source.at,
        sampled=isinstance(source, Sample),
        observed=np.array(observed),
        starts=np.array([rows[0] for rows in groups], int),
        ends=np.array([rows[-1] for rows in groups], int),
        means=csr_array((weights, columns, offsets), (len(groups), len(ceiling))),
        ceiling=ceiling,
    )
