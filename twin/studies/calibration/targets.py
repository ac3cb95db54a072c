"""The observations with which simulations are compared, and how far from them a mean may be."""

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

FEWEST = 2  # observations
# The larger of an amount in mg/L and a share of the mean. Nitrogen and solids are as in Lindblom et al., table 1.
SHARE = 0.1
AMOUNTS = {"nh4": 0.9, "no3": 0.9, "tkn": 0.9, "tn": 0.9, "do": 0.5, "po4": 0.5, "tp": 0.5}
AMOUNTS |= {"tss": 5.0, "cod": 5.0, "bod5": 5.0, "air": 1.0}

Rows = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Target:
    """An observation is a mean over some rows of the record. They are in order of time."""

    signal: str
    measures: str
    at: str
    sampled: bool
    observed: Floats
    starts: Rows
    ends: Rows  # each observation's last row
    means: csr_array  # [observations, rows]
    ceiling: Floats  # [rows]; a probe at the top of its range agrees with any higher value

    @property
    def unit(self) -> str:
        return "m3/d" if self.measures == "air" else "mg/L"

    def during(self, span: slice) -> NDArray[np.bool_]:
        return (self.starts >= span.start) & (self.ends < span.stop)

    def predicted(self, series: Floats) -> Floats:
        """[observations, sets] from [rows, sets]. Observations beyond the last row mean nothing."""
        return np.asarray(self.means[:, : len(series)] @ np.minimum(series, self.ceiling[: len(series), None]))

    def acceptable(self, span: slice, settings: TargetSettings) -> float:
        """The range ε of the mean error."""
        mean = float(self.observed[self.during(span)].mean())
        if settings.share:
            return max(settings.share * mean, 1e-3)
        return settings.range or max(SHARE * mean, AMOUNTS[self.measures])

    @property
    def title(self) -> str:
        return f"{self.measures} in {'the ' if self.at in (INFLUENT, EFFLUENT) else ''}{self.at}"


def targets(line: Line, record: Record, settings: Calibration, span: slice) -> list[Target]:
    """Every sensor and sample that is not ignored. No mean of a probe straddles an end of ``span``."""
    block = round(settings.averaging / SLOT)
    found = [_probed(sensor, record, block, span) for sensor in line.sensors]
    found += [_sampled(sample, record) for sample in line.samples]
    return [target for target in found if target.signal not in settings.ignore]


def _probed(sensor: Sensor, record: Record, block: int, span: slice) -> Target:
    values, clipped = record.probes[sensor.signal], record.clipped[sensor.signal]
    edges = [*range(span.start, span.stop, block), *range(span.stop, len(values), block), len(values)]
    blocks = [first + np.flatnonzero(np.isfinite(values[first:last])) for first, last in pairwise(edges)]
    groups = [rows for rows in blocks if len(rows)]
    ceiling = np.where(clipped & np.isfinite(values), values, np.inf)
    return _target(sensor, [float(values[rows].mean()) for rows in groups], groups, ceiling)


def _sampled(sample: Sample, record: Record) -> Target:
    count, length = len(record.slots), max(round(sample.composite / SLOT), 1)
    ends = [(math.ceil(each.time / SLOT) - int(record.slots[0]), each.value) for each in record.samples[sample.signal]]
    ends = [(row, value) for row, value in ends if length - 1 <= row < count]
    groups = [np.arange(row + 1 - length, row + 1) for row, _ in ends]
    return _target(sample, [value for _, value in ends], groups, np.full(count, np.inf))


def _target(source: Sensor | Sample, observed: list[float], groups: list[Rows], ceiling: Floats) -> Target:
    sizes = np.array([len(rows) for rows in groups], int)
    entries = np.repeat(1 / sizes, sizes), np.concatenate([np.empty(0, int), *groups]), np.append(0, sizes.cumsum())
    starts, ends = (np.array([rows[end] for rows in groups], int) for end in (0, -1))
    about = source.signal, source.measures, source.at, isinstance(source, Sample)
    return Target(*about, np.array(observed), starts, ends, csr_array(entries, (len(groups), len(ceiling))), ceiling)
