"""The ``[ozone.NAME]`` section: a contactor, its electrodes, its evidence on decay, and its targets."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from connectors.errors import InputError
from connectors.tables.small_tables import read_table
from twin.plant.changes import Lever
from twin.plant.distributions import Distribution, Measure
from twin.plant.fields import (
    CONCENTRATION,
    DECAY,
    FACTOR,
    FLOW,
    PH,
    RESIDUAL,
    TANKS,
    TEMPERATURE,
    VOLUME,
    Interval,
    Measured,
    Name,
    Place,
    PlacedError,
    Residual,
    Seconds,
    Section,
    Share,
    SignalUse,
    check_one_role_each,
    choices,
    default,
    exact,
    measured_or_stated,
    uncertain,
)
from twin.plant.named_files import named_file
from twin.plant.process_section import ProcessSection
from twin.plant.sections import entries, readable, rule, separately

INLET = "inlet"
LOG = Measure("1", highest=10, positive=True)
CONFIDENCE = Measure("1", 0.01, 0.999)
Factor = Literal["ph", "temperature", "doc"]
Error = Annotated[float, exact(Measure("mg/L", highest=5, positive=True, substance="o3"))]


class Chamber(Section):
    name: Name
    volume: Annotated[Distribution, uncertain(VOLUME)]
    tanks: Annotated[Distribution, uncertain(TANKS)]
    baffling: Share | None = None


class Vessel(Section):
    """A side-stream vessel between the sampling point and its electrode."""

    volume: Annotated[Distribution, uncertain(VOLUME)]
    flow: Annotated[Distribution, uncertain(FLOW)]
    tanks: Annotated[Distribution, uncertain(TANKS)] = default("discrete(1, 10)")


class Electrode(Section):
    signal: str
    at: str
    fraction: Share = 1.0
    vessel: Vessel | None = None
    offset: Error = default("0.05 mg/L")
    gain: Share = 0.02
    noise: Error = default("0.005 mg/L")
    grab_samples: str | None = None
    recalibrations: str | None = None
    low: Residual | None = None
    high: Residual | None = None

    @rule
    def _limits_in_order(self) -> None:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise PlacedError(("low",), "the low limit must be below the high one")


class Offsets(Section):
    """What the electrodes' systematic errors have in common, and how well a reference measurement shows them."""

    correlation: Annotated[float, exact(Measure("1", 0, 0.99))] = 0.0
    time_scale: Interval = default("30 d")
    grab_sample_error: Error = default("0.015 mg/L")
    recalibration_error: Error | None = None


class Experiment(Section):
    decay: float = Field(gt=0)
    ph: float | None = None
    temperature: float | None = None
    doc: float | None = None


class Laboratory(Section):
    experiments: list[Experiment]
    ph: Annotated[Distribution | Measured, measured_or_stated(PH)] | None = None
    doc: Annotated[Distribution | Measured, measured_or_stated(CONCENTRATION)] | None = None
    offset: Annotated[float, exact(FACTOR)] = 0.3

    @field_validator("experiments", mode="before")
    @classmethod
    def _from_file(cls, given: object, info: ValidationInfo) -> object:
        return _read_experiments(named_file(given, info.context)) if isinstance(given, str) else given

    @property
    def factors(self) -> list[Factor]:
        stated: dict[Factor, object] = {"ph": self.ph, "temperature": True, "doc": self.doc}
        return [factor for factor, value in stated.items() if value]

    @rule
    def _experiments_and_plant_state_the_same(self) -> None:
        for row, experiment in entries(self.experiments):
            with separately(("experiments", row)):
                if lacking := [factor for factor in self.factors if getattr(experiment, factor) is None]:
                    raise InputError(f"this experiment has no {' and no '.join(lacking)}. Add it")
        for factor in ("ph", "doc"):
            with separately():
                if factor not in self.factors and len({getattr(row, factor) for row in self.experiments}) > 1:
                    raise PlacedError((), f"the experiments vary {factor}, so state the plant's: add the key {factor}")

    @rule
    def _table_determines_the_regression(self) -> None:
        if len(self.experiments) < (needed := len(self.factors) + 3):
            raise PlacedError(("experiments",), f"the regression and its error need at least {needed} experiments")
        design = np.array([[1, *(getattr(row, factor) for factor in self.factors)] for row in self.experiments])
        if np.linalg.matrix_rank(design) < design.shape[1]:
            raise PlacedError(("experiments",), f"{', '.join(self.factors)} must each vary, and not in step")


def _read_experiments(path: Path) -> list[dict[str, float]]:
    spellings = {"ph": "ph", "temperature_c": "temperature", "doc_mg_l": "doc", "k_o3_per_h": "decay"}
    spellings |= {name: name for name in Experiment.model_fields}
    table = read_table(path, spellings)
    columns = {name: index for title, name in spellings.items() if (index := table.find(title)) is not None}
    rows = []
    numbers = [table.numbers(column).values.tolist() for column in columns.values()]
    for line, *values in zip(table.lines, *numbers, strict=True):
        row = {name: value for name, value in zip(columns, values, strict=True) if not math.isnan(value)}
        if row and (missing := [name for name in columns if name not in row]):
            raise InputError(f"{path}, line {line}: {table.header[columns[missing[0]]]} needs a number")
        rows += [row] if row else []  # a row of units has no number at all
    return rows


class Batch(Section):
    signal: str
    calibration: list[tuple[float, float]] = Field(default_factory=list)
    skip: Seconds = default("0 s")
    valid_for: Interval = default("3 h")
    offset: Annotated[float, exact(FACTOR)] = 0.1

    @field_validator("calibration")
    @classmethod
    def _makes_a_line(cls, pairs: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if pairs and (len({electrode for electrode, _ in pairs}) < 3 or np.cov(np.transpose(pairs))[0, 1] <= 0):
            raise InputError("give at least three [electrode, reference] pairs in mg/L that rise together")
        return pairs


class Target(Section):
    log: Annotated[float, exact(LOG)]
    confidence: Annotated[float, exact(CONFIDENCE)] = 0.9


class Contactor(ProcessSection):
    flow: Annotated[Distribution | Measured, measured_or_stated(FLOW)]
    temperature: Annotated[Distribution | Measured, measured_or_stated(TEMPERATURE)]
    chambers: list[Chamber] = Field(min_length=1, max_length=30)
    electrodes: list[Electrode] = Field(min_length=1, max_length=10)
    offsets: Offsets = Offsets()
    decay: Annotated[Distribution, uncertain(DECAY)] | None = None
    decay_variability: Annotated[float, exact(Measure("1", 0.001, 1))] = 0.05
    laboratory: Laboratory | None = None
    batch: Batch | None = None
    targets: dict[Name, Target] = Field(default_factory=dict)
    max_inlet: Residual = default("2 mg/L")
    lot_variability: bool = True
    members: int = Field(4_096, ge=1_024, le=65_536)
    detection_limit: Residual = default("0.05 mg/L")
    stopped_below: Annotated[float, exact(FLOW)] | None = None

    def position(self, electrode: Electrode) -> float:
        """Chambers passed at the electrode's sampling point: 0 at the inlet, 1.5 half-way through the second."""
        if electrode.at == INLET:
            return 0.0
        return [chamber.name for chamber in self.chambers].index(electrode.at) + electrode.fraction

    @rule
    def _chambers_have_their_own_names(self) -> None:
        taken = [INLET]
        for index, chamber in entries(self.chambers):
            with separately(("chambers", index, "name")):
                if chamber.name in taken:
                    raise InputError(f"the name {chamber.name!r} is taken. Choose another")
                taken.append(chamber.name)

    @rule
    def _electrodes_are_at_chambers(self) -> None:
        places = [INLET, *(chamber.name for chamber in self.chambers)]
        for index, electrode in entries(self.electrodes):
            with separately(("electrodes", index, "at")):
                if electrode.at not in places:
                    raise InputError(f"{electrode.at!r} is no chamber. {choices(electrode.at, places)}")

    @rule
    def _something_shows_the_decay(self) -> None:
        if len({self.position(e) for e in self.electrodes}) < 2 and not (self.decay or self.laboratory or self.batch):
            advice = 'Add an electrode at another point, a laboratory or batch section, or decay = "uniform(1, 4) 1/h"'
            raise PlacedError((), f"nothing tells the twin how fast ozone decays. {advice}")

    @rule
    def _each_signal_has_one_role(self) -> None:
        check_one_role_each(self.signal_uses(), "contactor")

    def probe_locations(self) -> dict[str, Hashable]:
        return {electrode.signal: (self.position(electrode), electrode.vessel) for electrode in self.electrodes}

    def levers(self) -> dict[str, Lever]:
        return {
            "residual": Lever("Ozone residual at the inlet", RESIDUAL),
            "flow": Lever("Flow", FLOW),
            "temperature": Lever("Water temperature", TEMPERATURE, shares=False),
        }

    def signal_uses(self) -> Iterator[SignalUse]:
        values: dict[Place, tuple[object, Measure]] = {("flow",): (self.flow, FLOW)}
        values["temperature",] = (self.temperature, TEMPERATURE)
        if laboratory := readable(self.laboratory):
            values["laboratory", "ph"] = (laboratory.ph, PH)
            values["laboratory", "doc"] = (laboratory.doc, CONCENTRATION)
        for place, (value, measure) in values.items():
            if isinstance(value, Measured):
                yield SignalUse((*place, "signal"), value.signal, measure.unit, substance=measure.substance)
        for index, electrode in entries(self.electrodes):
            for key in ("signal", "grab_samples", "recalibrations"):
                if signal := readable(getattr(electrode, key)):
                    occasional = key != "signal"
                    yield SignalUse(("electrodes", index, key), signal, "mg/L", occasional, substance="o3")
        if batch := readable(self.batch):
            yield SignalUse(("batch", "signal"), batch.signal, "mg/L", substance="o3")
