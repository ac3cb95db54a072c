"""What the kernel needs to know of a biological model. A biology knows nothing of tanks or flows."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from twin.basics.arrays import Floats
from twin.models.sludge.kinetics import Sloped
from twin.models.sludge.lanes import Compiled, Number

Matrix = dict[str, dict[str, Number]]


@dataclass(frozen=True, eq=False)
class Biology(Compiled):
    """A Petersen matrix with its rates. Names of particulate states begin with X.

    ``matrix(parameters)`` gives the coefficients by process and state, and ``rates(concentrations, parameters)``
    the rate of each process (g/(m3 d)); both read their arguments by attribute. ``parameters`` hold at 15 °C, and
    those in ``at_10_degrees`` change exponentially with temperature. The ``fast`` states are stepped implicitly.
    ``inoculum`` (g/m3) is the sludge from which a plant is started. The composites must include "tss".
    ``dosed`` is what a gram of iron adds to the states; sewage holds none of the first.
    """

    name: str
    states: tuple[str, ...]
    parameters: Mapping[str, float]
    at_10_degrees: Mapping[str, float]
    matrix: Callable[[Any], Matrix]
    rates: Callable[[Any, Any], dict[str, Number]]
    composites: Mapping[str, Mapping[str, float]]
    fast: tuple[str, ...]
    oxygen: str
    ammonium: str
    nitrifiers: str
    inoculum: Mapping[str, float]
    dosed: Mapping[str, float]

    def composite(self, name: str) -> Floats:
        """Weights over the states that give a measurable quantity, at the default parameters."""
        if name not in self.composites:
            raise ValueError(f"{self.name} has no quantity {name!r}; it has {', '.join(self.composites)}.")
        return np.array([self.composites[name].get(state, 0.0) for state in self.states])

    @cached_property
    def fingerprint(self) -> str:
        parts = (getattr(self, field.name) for field in fields(self))
        text = "".join(inspect.getsource(part) if callable(part) else repr(part) for part in parts)
        return f"{self.name}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"

    @cached_property
    def solubles(self) -> tuple[str, ...]:
        return tuple(state for state in self.states if not state.startswith("X"))

    @cached_property
    def entries(self) -> tuple[tuple[str, str], ...]:
        """The (process, state) pairs that have a coefficient."""
        matrix = self.matrix(SimpleNamespace(**self.parameters))
        return tuple((process, state) for process, row in matrix.items() for state in row)

    @cached_property
    def constants(self) -> dict[tuple[str, str], float]:
        """The coefficients that no parameter changes."""
        matrix = self.matrix(SimpleNamespace(**{name: np.full(1, value) for name, value in self.parameters.items()}))
        return {(p, state): matrix[p][state] for p, state in self.entries if np.ndim(matrix[p][state]) == 0}

    @cached_property
    def dependencies(self) -> tuple[tuple[str, str], ...]:
        """The (process, fast state) pairs in which the rate depends on the state."""
        rates = self.sloped_rates(dict.fromkeys(self.states, 1.0), SimpleNamespace(**self.parameters))
        return tuple((process, state) for process, rate in rates.items() for state in rate.slopes)

    @cached_property
    def couplings(self) -> tuple[tuple[str, str], ...]:
        """The pairs of fast states whose entry in the Jacobian, or in its LU factors, is not zero."""
        pairs = {(state, state) for state in self.fast}
        pairs |= {(row, by) for process, by in self.dependencies for row in self.fast if (process, row) in self.entries}
        for index, pivot in enumerate(self.fast):
            later = self.fast[index + 1 :]
            pairs |= {(row, by) for row in later for by in later if (row, pivot) in pairs and (pivot, by) in pairs}
        return tuple(sorted(pairs))

    def sloped_rates(self, concentrations: Mapping[str, Number], parameters: Any) -> dict[str, Sloped]:
        fast = {state: Sloped(concentrations[state], {state: 1.0}) for state in self.fast}
        rates = self.rates(SimpleNamespace(**{**concentrations, **fast}), parameters)
        return {process: Sloped.of(rate) for process, rate in rates.items()}
