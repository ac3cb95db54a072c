"""Switching functions for rate expressions. They carry their own derivatives, so no biology states a Jacobian."""

from __future__ import annotations

from dataclasses import dataclass

from twin.models.sludge.lanes import Number, minimum, where


@dataclass(frozen=True)
class Sloped:
    """A value with its derivatives by the fast states on which it depends."""

    value: Number
    slopes: dict[str, Number]

    @staticmethod
    def of(number: Number) -> Sloped:
        return number if isinstance(number, Sloped) else Sloped(number, {})

    def chained(self, value: Number, slope: Number) -> Sloped:
        """A function of this one that has ``value`` and ``slope`` here."""
        return Sloped(value, {state: slope * inner for state, inner in self.slopes.items()})

    def __add__(self, number: Number) -> Sloped:
        other = Sloped.of(number)
        shared = {state: slope + other.slopes[state] for state, slope in self.slopes.items() if state in other.slopes}
        return Sloped(self.value + other.value, self.slopes | other.slopes | shared)

    def __mul__(self, number: Number) -> Sloped:
        other = Sloped.of(number)
        product = self.value * other.value
        return Sloped(product, (self.chained(0.0, other.value) + other.chained(0.0, self.value)).slopes)

    __radd__ = __add__
    __rmul__ = __mul__


def monod(concentration: Number, half_saturation: Number) -> Sloped:
    """Continued through zero as an odd function, so that a process gives back what a trial step overdrew."""
    level = Sloped.of(concentration)
    inverse = 1 / (half_saturation + abs(level.value))
    return level.chained(level.value * inverse, half_saturation * inverse * inverse)


def inhibition(concentration: Number, half_saturation: Number) -> Sloped:
    return monod(concentration, half_saturation) * -1.0 + 1.0


def portion(part: Number, rest: Number) -> Sloped:
    """The share of ``part`` in the sum of both, by their sizes."""
    part, rest = Sloped.of(part), Sloped.of(rest)
    inverse = 1 / (abs(part.value) + abs(rest.value) + 1e-12)
    value = abs(part.value) * inverse
    rising = part.chained(value, (1 - value) * where(part.value < 0, -inverse, inverse))
    return rising + rest.chained(0.0, value * where(rest.value < 0, inverse, -inverse))


def available(concentration: Number, scarce: float) -> Sloped:
    """Exactly 1 above ``scarce``, and in proportion below it."""
    level = Sloped.of(concentration)
    return level.chained(minimum(1.0, level.value * (1 / scarce)), where(level.value < scarce, 1 / scarce, 0.0))
