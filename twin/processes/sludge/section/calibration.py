"""The ``[calibration]`` section, and whether a calibrated ensemble suits the line that names it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, SLOT
from twin.plant.distributions import Distribution, Measure
from twin.plant.fields import Place, PlacedError, Section, choices, default, exact, uncertain
from twin.plant.schema import Plant
from twin.plant.sections import entries, named, readable, rule, separately
from twin.processes.sludge.section.biologies import KINETICS_OF
from twin.processes.sludge.section.ensemble import INPUT_FACTORS, Calibrated
from twin.processes.sludge.section.influent import COD_TO_BOD5
from twin.processes.sludge.section.line import Line

Method = Literal["joint", "inputs", "kinetics"]
FEWEST_SETS = 64
MOST_SETS = 100_000
MULTIPLIER = Measure("1", highest=10, positive=True)
TAIL = 1e-6  # probability; no Latin hypercube sample lies further out in a normal distribution


class TargetSettings(Section):
    """When a run fits a signal: its mean error is within ``range`` (mg/L), or within ``share`` of the mean reading."""

    range: Annotated[float, exact(Measure("mg/L", 1e-3, 50_000))] | None = None
    share: Annotated[float, exact(Measure("1", 1e-3, 10))] | None = None
    efficiency: float | None = Field(None, lt=1)

    @rule
    def _one_range(self) -> None:
        if self.range and self.share:
            raise PlacedError(("share",), "range already says how large the mean error may be. Keep one")


class Calibration(Section):
    method: Method = "joint"
    sets: int = Field(2_000, ge=FEWEST_SETS, le=MOST_SETS)
    rounds: int = Field(6, ge=1, le=20)
    period: Annotated[float, exact(Measure("s", DAY, 3e9))] | None = None
    warm_up: Annotated[float, exact(Measure("s", 0, 3e9))] = default("2 d")
    averaging: Annotated[float, exact(Measure("s", SLOT, 7 * DAY))] = default("6 h")
    factors: dict[str, Annotated[Distribution, uncertain(MULTIPLIER)]] = Field(default_factory=dict)
    targets: dict[str, TargetSettings] = Field(default_factory=dict)
    ignore: list[str] = Field(default_factory=list)

    @rule
    def _known_factors(self) -> None:
        for name in self.factors:
            with separately(("factors", name)):
                if name not in INPUT_FACTORS:
                    raise InputError(f"this is no input factor. {choices(name, INPUT_FACTORS)}")

    def check_targets(self, lines: Mapping[str, Line]) -> None:
        """Check that each target and each ignored signal is a sensor or a sample of a line."""
        measures = {each.signal: each.measures for line in lines.values() for each in line.sensors}
        measures |= {each.signal: each.measures for line in lines.values() for each in line.samples}
        signals: dict[Place, str] = {("targets", signal): signal for signal in readable(self.targets) or {}}
        signals |= {("ignore", index): signal for index, signal in entries(self.ignore)}
        for place, signal in signals.items():
            with separately(("calibration", *place)):
                if signal not in measures:
                    raise InputError(f"{signal!r} is no sensor or sample of a line. {choices(signal, measures)}")
        for signal, target in named(self.targets).items():
            with separately(("calibration", "targets", signal, "range")):
                if target.range and measures.get(signal) == "air":
                    raise InputError('for air, write share = "15 %"')


def stated_values(line: Line) -> Iterator[tuple[Place, Distribution]]:
    """The distributions that the line states, other than kinetics. For a driver with a signal, that of its factor."""
    yield from ((place, driver.value) for place, driver in line.drivers.items())
    if ratio := line.influent.stated_ratio:
        yield COD_TO_BOD5, ratio
    for index, tank in enumerate(line.tanks):
        yield ("tanks", index, "volume"), tank.volume
        yield ("tanks", index, "transfer"), tank.transfer


def check_ensemble(name: str, line: Line, ensemble: Calibrated) -> None:
    if problem := ensemble_mismatch(name, line, ensemble):
        raise PlacedError(("sludge", name, "ensemble"), f"this {problem}. Run twin calibrate again, or remove this key")


def ensemble_mismatch(name: str, line: Line, ensemble: Calibrated) -> str | None:
    """Why a calibrated ensemble does not suit the line, or None if it does.

    Its values are named by their places in the plant file, so after an edit they could apply to the wrong thing.
    """
    if (ensemble.line, ensemble.biology) != (name, line.biology):
        made_for = f"the line {ensemble.line!r} with {ensemble.biology}, not {name!r} with {line.biology}"
        return f"was calibrated for {made_for}"
    possible = {f"factors.{factor}": (0.0, np.inf) for factor in INPUT_FACTORS}
    possible |= {f"kinetics.{key}": (0.0, measure.highest) for key, measure in KINETICS_OF[line.biology].items()}
    for where, value in stated_values(line):
        low, high = value.quantile(np.array([0.0, 1.0] if value.family == "uniform" else [TAIL, 1 - TAIL]))
        possible[".".join(map(str, where))] = max(low, 0.0 if where[0] == "tanks" else -np.inf) - 1e-9, high + 1e-9
    for key, values in ensemble.values.items():
        bounds = (-6.0, 6.0) if re.fullmatch(r"wave \d", key) else possible.get(key)
        if bounds is None:
            return f"holds {key!r}, which the line does not have"
        if len(outside := _outside(values, *bounds)):
            return f"gives {key} as {outside[0]:.4g}, which the line rules out"
    return None


def _outside(values: Floats, low: float, high: float) -> Floats:
    return values[(values <= low) | (values > high)]


def calibration_settings(plant: Plant) -> Calibration:
    settings: Calibration = getattr(plant, "calibration")  # noqa: B009 (the key is added by the registry)
    return settings
