"""Two records of an alternating tank, with the plant file of a new user and default checks."""

from datetime import UTC, datetime
from itertools import groupby

import pytest

from connectors.archive import Stream, read_archive
from tests.failures import without_failure
from twin.engine.core import Engine
from twin.processes.plant_file import load_plant
from twin.processes.sludge.estimation.intake import Intake, IntakeMemory
from twin.quality.inspection import SensorValidation, SensorValidationMemory


@pytest.fixture(scope="module")
def plant(shared_data):
    return load_plant(shared_data / "avedore" / "plant.toml")


def read(plant, path):
    return list(Stream([read_archive(path, plant.archive_layout)]))


def march(day):
    return datetime(2024, 3, day, tzinfo=UTC).timestamp()


@pytest.mark.slow
@pytest.mark.parametrize("file", ["tank1.csv", "tank1_2024.csv"])
def test_a_warming_tank_and_a_steady_pump_or_blower_are_no_faults(plant, shared_data, file):
    roles = {name: each.role for name, each in Intake(plant.sludge["line3"], plant, IntakeMemory()).inputs.items()}
    inspection, sound = SensorValidation(plant, roles, set(), SensorValidationMemory()), ("temperature", "flow", "air")
    readings = [r for r in read(plant, shared_data / "avedore" / file) if r.signal in sound]
    assert len(readings) > 12_000
    for time, group in groupby(readings, lambda reading: reading.time):
        assert inspection.sort(list(group)).dismissed == []
        inspection.trust(time)
        _, conditions = inspection.conclude(time, [])
        assert [c.message for c in conditions if c.alarm.startswith("sensor_fault") and (c.excess or 0) > 0] == []


@pytest.mark.slow
def test_nitrate_of_up_to_53_mg_per_litre_raises_an_alarm_that_ends_with_the_fault(plant, shared_data):
    engine = Engine(plant)
    engine.observe(r for r in read(plant, shared_data / "avedore" / "tank1_2024.csv") if r.time > march(7))
    standing = []
    for day in range(8, 17):
        without_failure(engine.tick(march(day)))
        standing += [day] * any(alarm.alarm == "sensor_fault/no3" for alarm in engine.active_alarms)
    assert {11, 12, 13} <= set(standing) <= set(range(9, 16))
