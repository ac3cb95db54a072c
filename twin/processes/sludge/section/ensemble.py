"""The result of a calibration as a file: weighted sets of values for one line."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from connectors.errors import InputError
from connectors.files.json_documents import read_document
from twin.basics.arrays import Floats

VERSION = 1
# Multipliers after Lindblom, Jeppsson and Sin (2020), table 1. The nitrogen load carries the other loads with it.
INPUT_FACTORS = (
    *("nitrogen_load", "nh4_to_tn", "cod_to_tn", "tss_to_cod", "inert_to_solids", "p_to_tn"),
    *("temperature", "dosing", "waste_flow"),
)
UNCALIBRATED = ContextVar("uncalibrated", default=False)


@contextmanager
def uncalibrated() -> Iterator[None]:
    """Plant files are read as if no line named an ensemble, for the calibration that is to write it."""
    token = UNCALIBRATED.set(True)
    try:
        yield
    finally:
        UNCALIBRATED.reset(token)


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)
    line: str
    biology: str
    weights: Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1)]
    values: dict[str, list[float]]


@dataclass(frozen=True, eq=False)
class Marginal:
    """The weighted empirical distribution of one calibrated value. It replaces the plant file's distribution."""

    values: Floats  # in rising order
    cumulative: Floats  # the cumulative weight up to the middle of each value's own weight

    @property
    def family(self) -> str:
        return "fixed" if self.values[0] == self.values[-1] else "calibrated"

    @property
    def centre(self) -> float:
        return float(self.quantile(np.array([0.5]))[0])

    def quantile(self, probability: Floats) -> Floats:
        return np.interp(probability, self.cumulative, self.values)

    def score(self, values: Floats) -> Floats:
        """The standard normal values that have the same quantiles as ``values``."""
        from scipy.special import ndtri  # here, because loading it slows the start of every command

        return np.asarray(ndtri(np.interp(values, self.values, self.cumulative).clip(1e-3, 1 - 1e-3)))


@dataclass(frozen=True, eq=False)
class Calibrated:
    """``values`` have an entry for each set, in the model's units, and ``weights`` add up to 1.

    A name is "factors.NAME", "kinetics.KEY", the place of a value in the line such as "tanks.0.volume", or "wave N"
    for a standardised Fourier coefficient of the influent's daily cycle.
    """

    line: str
    biology: str
    weights: Floats
    values: dict[str, Floats]

    def document(self) -> dict[str, Any]:
        """The ensemble as JSON data. A writer may add keys, which a reader ignores."""
        values = {name: column.tolist() for name, column in self.values.items()}
        about = {"version": VERSION, "line": self.line, "biology": self.biology}
        return about | {"weights": self.weights.tolist(), "values": values}

    def marginal(self, name: str) -> Marginal:
        order = np.argsort(self.values[name], kind="stable")
        weights = self.weights[order]
        return Marginal(self.values[name][order], weights.cumsum() - weights / 2)

    def members(self, count: int) -> dict[str, Floats]:
        """Equally likely members, in which each set appears in proportion to its weight."""
        chosen = np.searchsorted(self.weights.cumsum(), (np.arange(count) + 0.5) / count)
        return {name: column[chosen] for name, column in self.values.items()}


def read_ensemble(path: Path) -> Calibrated:
    hint = "Name a file that twin calibrate wrote"
    stored = read_document(path, _Stored, VERSION, "calibrated ensemble", hint)
    weights = np.array(stored.weights)
    if not 0 < weights.sum() < np.inf or any(len(column) != len(weights) for column in stored.values.values()):
        raise InputError(f"{path}: needs weights above zero, and one of each value for each weight. {hint}.")
    values = {name: np.array(column) for name, column in stored.values.items()}
    return Calibrated(stored.line, stored.biology, weights / weights.sum(), values)
