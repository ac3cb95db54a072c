"""Oxygen transfer, and the controllers that set it."""

from __future__ import annotations

from dataclasses import dataclass

from twin.models.sludge.lanes import Lane, Number, Record, clip, maximum, where

RESPONSE_RATE = 720.0  # 1/d: held oxygen follows its set point with a time constant of two minutes


def oxygen_saturation(temperature: Number) -> Number:
    """In g/m3: the benchmark's 8 at 15 °C, falling as clean water's 468 / (31.6 + T) does."""
    return 8.0 * (31.6 + 15.0) / (31.6 + temperature)


@dataclass(frozen=True)
class Supply:
    """``free`` is 0 while the controller holds the oxygen, and 1 while KLa (1/d) is given or at a limit."""

    kla: Lane
    free: Lane


def oxygen_target(control: Record, driver: Lane, ammonium: Lane, integral: Lane) -> tuple[Lane, Lane]:
    """The oxygen to hold, and the change of the integral.

    The integral follows the limited output. That is the PI law between the limits, and cannot wind up at them.
    """
    cascade = clip(control.gain * (ammonium - driver) + integral, control.lowest_do, control.highest_do)
    return where(control.by_ammonia > 0, cascade, driver), control.reset_rate * (cascade - integral)


def supply(control: Record, driver: Lane, shortfall: Lane, demand: Lane, deficit: Lane) -> Supply:
    """For oxygen ``shortfall`` below its target and ``deficit`` below saturation, used at ``demand`` (g/(m3 d))."""
    needed = (demand + RESPONSE_RATE * shortfall) / maximum(1e-3, deficit)
    kla = where(control.by_kla > 0, driver, clip(needed, 0.0, control.max_kla))
    return Supply(kla, free=where((needed > 0) & (needed < control.max_kla), 0.0, 1.0))
