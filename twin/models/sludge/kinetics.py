"""Switching functions for process rates, each dimensionless and from 0 to 1 at positive concentrations.

They return dual numbers (forward-mode automatic differentiation), so a biology does not have to state its Jacobian.
"""

from __future__ import annotations

from dataclasses import dataclass

from twin.models.sludge.lanes import Number, minimum, where


@dataclass(frozen=True)
class Dual:
    """A dual number: a value, and its derivatives with respect to the fast states on which it depends."""

    value: Number
    derivatives: dict[str, Number]

    @staticmethod
    def of(number: Number) -> Dual:
        return number if isinstance(number, Dual) else Dual(number, {})

    def chained(self, value: Number, slope: Number) -> Dual:
        """The chain rule: f(self), given the ``value`` and the ``slope`` of f at this point."""
        return Dual(value, {state: slope * inner for state, inner in self.derivatives.items()})

    def __add__(self, number: Number) -> Dual:
        other = Dual.of(number)
        shared = {
            state: slope + other.derivatives[state]
            for state, slope in self.derivatives.items()
            if state in other.derivatives
        }
        return Dual(self.value + other.value, self.derivatives | other.derivatives | shared)

    def __mul__(self, number: Number) -> Dual:
        other = Dual.of(number)
        product = self.value * other.value
        return Dual(product, (self.chained(0.0, other.value) + other.chained(0.0, self.value)).derivatives)

    __radd__ = __add__
    __rmul__ = __mul__


def monod(concentration: Number, half_saturation: Number) -> Dual:
    """S / (K + S), with both in the same unit.

    It is continued below zero as an odd function, so that a process reverses if a trial step makes S negative.
    """
    level = Dual.of(concentration)
    inverse = 1 / (half_saturation + abs(level.value))
    return level.chained(level.value * inverse, half_saturation * inverse * inverse)


def inhibition(concentration: Number, half_saturation: Number) -> Dual:
    """K / (K + S)."""
    return monod(concentration, half_saturation) * -1.0 + 1.0


def portion(part: Number, rest: Number) -> Dual:
    """|part| / (|part| + |rest|), for two substrates that compete."""
    part = Dual.of(part)
    rest = Dual.of(rest)
    inverse = 1 / (abs(part.value) + abs(rest.value) + 1e-12)
    value = abs(part.value) * inverse
    rising = part.chained(value, (1 - value) * where(part.value < 0, -inverse, inverse))
    return rising + rest.chained(0.0, value * where(rest.value < 0, inverse, -inverse))


def available(concentration: Number, scarce: float) -> Dual:
    """A ramp that is exactly 1 above the concentration ``scarce``, and falls in proportion below it."""
    level = Dual.of(concentration)
    return level.chained(minimum(1.0, level.value * (1 / scarce)), where(level.value < scarce, 1 / scarce, 0.0))
