"""The interface between a biokinetic model, such as ASM1, and the kernel. A biology knows nothing of tanks or flows."""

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
from twin.models.sludge.kinetics import Dual
from twin.models.sludge.lanes import Compiled, Number

Matrix = dict[str, dict[str, Number]]


@dataclass(frozen=True, eq=False)
class Biology(Compiled):
    """A stoichiometric (Petersen) matrix with its process rates.

    ``matrix(parameters)`` gives the coefficients by process and state. ``rates(concentrations, parameters)`` gives the
    rate of each process in g/(m3 d). Both read their arguments by attribute, as in ``c.S_NH`` and ``p.mu_A``.
    """

    name: str
    states: tuple[str, ...]  # the names of particulate states begin with X
    parameters: Mapping[str, float]  # the defaults, at 15 °C
    at_10_degrees: Mapping[str, float]  # the defaults at 10 °C of those that change exponentially with temperature
    matrix: Callable[[Any], Matrix]
    rates: Callable[[Any, Any], dict[str, Number]]
    composites: Mapping[str, Mapping[str, float]]  # measurable quantities as weighted sums of states; must have "tss"
    fast: tuple[str, ...]  # the stiff states, which are stepped implicitly
    oxygen: str  # this and the next two are names of states
    ammonium: str
    nitrifiers: str
    inoculum: Mapping[str, float]  # g/m3, the sludge from which a plant is started
    dosed: Mapping[str, float]  # what a gram of dosed iron adds to the states; raw sewage holds none of the first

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
        rates = self.rates_with_derivatives(dict.fromkeys(self.states, 1.0), SimpleNamespace(**self.parameters))
        return tuple((process, state) for process, rate in rates.items() for state in rate.derivatives)

    @cached_property
    def couplings(self) -> tuple[tuple[str, str], ...]:
        """The pairs of fast states whose entry in the Jacobian, or in its LU factors, is not zero."""
        pairs = {(state, state) for state in self.fast}
        pairs |= {(row, by) for process, by in self.dependencies for row in self.fast if (process, row) in self.entries}
        for index, pivot in enumerate(self.fast):  # the fill-in of Gaussian elimination
            later = self.fast[index + 1 :]
            pairs |= {(row, by) for row in later for by in later if (row, pivot) in pairs and (pivot, by) in pairs}
        return tuple(sorted(pairs))

    def rates_with_derivatives(self, concentrations: Mapping[str, Number], parameters: Any) -> dict[str, Dual]:
        """Each process's rate, with its derivatives with respect to the fast states."""
        fast = {state: Dual(concentrations[state], {state: 1.0}) for state in self.fast}
        rates = self.rates(SimpleNamespace(**{**concentrations, **fast}), parameters)
        return {process: Dual.of(rate) for process, rate in rates.items()}
