"""The routes that run what-if scenarios. They change nothing, so they need only the right to view."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, ConfigDict, Field

from connectors.errors import InputError, ServiceError
from twin.plant.fields import choices
from twin.processes.comparison import parse_question, unanswerable
from twin.processes.registry import processes
from twin.processes.sludge.section.line import Line
from twin.service.service import Service
from twin.service.whatif import from_calibration, from_present

Changes = Annotated[list[Annotated[str, Field(max_length=200)]], Field(max_length=20)]


class WhatIfRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")
    process: str
    changes: Changes = Field(description='As in "recycle=+26%"')
    given: Changes = Field([], description="Changes that hold in the base case too")
    start: Literal["present", "calibrated"] = "present"
    days: int = Field(1, ge=1, le=120)
    after: int = Field(0, description="The first days, which are simulated but not assessed")


@dataclass(frozen=True)
class Setting:
    """Something that a what-if can change.

    With ``shares`` it can be changed by a percentage. With ``names`` it takes one of its ``places`` and no amount.
    """

    key: str
    title: str
    unit: str | None
    shares: bool
    places: tuple[str, ...]
    names: bool


@dataclass(frozen=True)
class WhatIfOptions:
    levers: list[Setting]
    calibrated: bool


def whatif_routes(service: Service) -> APIRouter:
    router = APIRouter(tags=["What-if"])
    plant = service.plant
    ensembles = {name: line.ensemble for name, line in plant.processes_of(Line).items() if line.ensemble}

    @router.get("/whatif")
    def askable() -> dict[str, WhatIfOptions]:
        """What can be changed in each process."""
        return {
            name: WhatIfOptions(
                [
                    Setting(key, it.title, it.measure.unit if it.measure else None, it.shares, it.places, it.names)
                    for key, it in process.levers().items()
                ],
                name in ensembles,
            )
            for name, process in plant.treatment.items()
        }

    @router.post("/whatif")
    def what_if(request: WhatIfRequest) -> dict[str, object]:
        """What twin whatif --json prints, and the ``titles`` of its quantities."""
        name = request.process
        if name not in plant.treatment:
            raise InputError(f"{name[:80]!r} is not a process of this plant. {choices(name, plant.treatment)}")
        question = parse_question(plant.treatment[name], request.changes, request.given, request.days, request.after)
        if request.start == "present":
            if illness := service.health_problem():
                raise unanswerable(illness)
            work = partial(from_present, plant, service.settings.data, name, question)
        elif name in ensembles:
            work = partial(from_calibration, plant, ensembles[name], name, question)
        else:
            raise InputError(f"The plant file names no calibrated ensemble for {name}.")
        try:
            answer = service.what_ifs.answer(work)
        except ServiceError as error:
            raise HTTPException(503, str(error)) from None
        title = processes(plant)[name].title
        return asdict(answer) | {"titles": {effect.quantity: title(effect.quantity) for effect in answer.effects}}

    return router
