"""Converts the plant file's chambers and side-stream vessels into stirred tanks in series."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from twin.models.contactor import Path, Stage, Values
from twin.plant.distributions import Distribution
from twin.processes.ozone.section import Contactor


@dataclass(frozen=True)
class Hydraulics:
    chambers: Path
    to_electrodes: list[Path]  # from the inlet to each electrode


def central(_name: str, value: Distribution) -> float:
    return value.centre


def hydraulics(contactor: Contactor, flow: Values, pick: Callable[[str, Distribution], Values] = central) -> Hydraulics:
    """The flow paths at ``flow`` (m3/h), with residence times in hours.

    ``pick`` turns each uncertain volume or number of tanks into its central value, or into a draw for each member.
    """
    chambers = [
        Stage(pick(f"volume {index}", chamber.volume) / flow, pick(f"tanks {index}", chamber.tanks))
        for index, chamber in enumerate(contactor.chambers)
    ]
    paths: list[Path] = []
    for index, electrode in enumerate(contactor.electrodes):
        passed, fraction = divmod(contactor.position(electrode), 1)
        path = chambers[: int(passed)]
        if fraction:
            path.append(chambers[int(passed)].part(fraction))
        if vessel := electrode.vessel:
            residence_time = pick(f"vessel volume {index}", vessel.volume) / pick(f"vessel flow {index}", vessel.flow)
            path.append(Stage(residence_time, pick(f"vessel tanks {index}", vessel.tanks)))
        paths.append(path)
    return Hydraulics(chambers, paths)


def volume(contactor: Contactor) -> float:
    """The central estimate of the total volume, in m3."""
    return sum(chamber.volume.centre for chamber in contactor.chambers)
