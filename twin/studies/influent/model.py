"""The influent model as ``model.json`` stores it, and the reader of that file."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from connectors.files.json_documents import read_document
from twin.processes.sewer.unknowns import NAMES
from twin.studies.influent.daily_rain import DailyRain
from twin.studies.influent.dry_weather import DryWeather
from twin.studies.influent.parts import Part, Positive
from twin.studies.influent.storms import Storms, Unevenness
from twin.studies.influent.temperature import Air, Water
from twin.studies.influent.wet_weather import WASH_OFF

VERSION = 1
FILE_NAME = "model.json"
Basis = Literal["fitted", "partly", "default"]
Draws = dict[str, list[Annotated[float, Field(ge=-1e13, le=1e13)]]]


class Origin(Part):
    """Where a part of the model comes from. ``partly`` is a default that a record or a statement has adjusted."""

    basis: Basis
    detail: str


class InfluentModel(Part):
    version: int = VERSION
    origins: dict[str, Origin]
    daily_rain: DailyRain
    storms: Storms
    bursts: Unevenness  # standard deviation of the logarithm of a quarter hour's share of its hour's rain
    air: Air
    water: Water
    dry_weather: DryWeather
    dry_flow: Positive  # m3/h; generated dry-weather flow is multiplied by a draw's own dry flow divided by this
    catchment: Draws  # for each parameter, its value in every parameter set
    wash_off: Draws

    @model_validator(mode="after")
    def _draws_are_whole(self) -> Self:
        if self.catchment.keys() != set(NAMES) or self.wash_off.keys() != WASH_OFF.keys():
            raise ValueError("the draws are not of the parameters of this version")
        draws = self.catchment | self.wash_off
        if {len(values) for values in draws.values()} != {max(self.draws, 1)}:
            raise ValueError("each parameter needs the same number of draws")
        for name, values in draws.items():
            if name in ("spring", "winter"):  # seasonal coefficients, which may have either sign
                continue
            if min(values) < 0 or (name in ("dry_flow", "onflow") and 0 in values):
                raise ValueError(f"a draw of {name} is too low")
        return self

    @property
    def draws(self) -> int:
        """How many parameter sets it holds."""
        return len(self.catchment["dry_flow"])

    @property
    def defaults(self) -> list[str]:
        """The parts that no record has fitted, or only in part."""
        marks = {"default": "", "partly": " (in part)"}
        return [name + marks[origin.basis] for name, origin in self.origins.items() if origin.basis in marks]


def read_model(path: Path) -> InfluentModel:
    """``path`` is the file, or the folder that ``twin influent fit`` wrote."""
    path = path / FILE_NAME if path.is_dir() else path
    return read_document(path, InfluentModel, VERSION, "influent model", "Make one with twin influent fit")
