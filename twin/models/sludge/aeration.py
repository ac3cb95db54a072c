"""Oxygen transfer, and the controllers that set it."""

from __future__ import annotations

from dataclasses import dataclass

from twin.models.sludge.lanes import Lane, Number, Record, clip, maximum, where

# 1/d: controlled oxygen follows its set point with a time constant of two minutes. An assumption.
RESPONSE_RATE = 720.0


def oxygen_saturation(temperature: Number) -> Number:
    """The saturation concentration (g/m3): the benchmark's 8 at 15 °C, scaled as clean water's 468 / (31.6 + T)."""
    return 8.0 * (31.6 + 15.0) / (31.6 + temperature)


@dataclass(frozen=True)
class Supply:
    kla: Lane  # 1/d
    free: Lane  # 0 while the controller holds the oxygen at its set point; 1 while KLa is prescribed or at a limit


def oxygen_target(control: Record, driver: Lane, ammonium: Lane, integral: Lane) -> tuple[Lane, Lane]:
    """The oxygen set point (g/m3), and the rate of change of the ammonium controller's integral term.

    ``driver`` is the ammonium set point under ammonium control, and otherwise the oxygen set point itself. The integral
    term tracks the limited output. That gives the PI law between the limits, and prevents wind-up at them.
    """
    cascade = clip(control.gain * (ammonium - driver) + integral, control.lowest_do, control.highest_do)
    return where(control.by_ammonia > 0, cascade, driver), control.reset_rate * (cascade - integral)


def supply(control: Record, driver: Lane, shortfall: Lane, demand: Lane, deficit: Lane) -> Supply:
    """The KLa of a tank: ``driver`` if KLa is prescribed, and otherwise what it takes to hold the oxygen set point.

    The oxygen is ``shortfall`` below its set point and ``deficit`` below saturation (both g/m3), and is consumed at the
    rate ``demand`` (g/(m3 d)).
    """
    needed = (demand + RESPONSE_RATE * shortfall) / maximum(1e-3, deficit)
    kla = where(control.by_kla > 0, driver, clip(needed, 0.0, control.max_kla))
    return Supply(kla, free=where((needed > 0) & (needed < control.max_kla), 0.0, 1.0))
