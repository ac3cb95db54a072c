"""The rules of the plant file that compare a line with other sections."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from connectors.errors import InputError
from twin.plant.sections import choices, entries, named, separately
from twin.processes.sludge.section.calibration import check_ensemble
from twin.processes.sludge.section.levers import parse_action
from twin.processes.sludge.section.line import Line


def check_lines(plant: Any) -> None:
    """``plant`` is still being read, so any of its sections may be unreadable."""
    lines = named(plant.sludge)
    _check_each_sensor_is_in_one_line(lines)
    with separately():
        plant.calibration.check_targets(plant.sludge)
    for name, line in lines.items():
        with separately(("sludge", name, "sewer")):
            if line.sewer and line.sewer not in plant.sewer:
                raise InputError(f"there is no [sewer.{line.sewer}]. {choices(line.sewer, plant.sewer)}")
        with separately(("sludge", name, "sewer")):
            if line.sewer and not line.flow.signal:
                raise InputError("rain reaches a line through its flow. Give that a signal")
        for index, action in entries(line.actions):
            with separately(("sludge", name, "actions", index)):
                parse_action(action, line)
        with separately():
            if line.ensemble:
                check_ensemble(name, line, line.ensemble)


def _check_each_sensor_is_in_one_line(lines: Mapping[str, Line]) -> None:
    owners: dict[str, str] = {}
    for name, line in lines.items():
        for index, sensor in entries(line.sensors):
            with separately(("sludge", name, "sensors", index, "signal")):
                owner = owners.setdefault(sensor.signal, name)
                if owner != name:
                    raise InputError(f"this is already a sensor of {owner}. List it in one line only")
