"""Payloads in the forms of public bug reports, each with its plant file and its right readings."""

import json
from datetime import datetime
from pathlib import Path

import pytest

from connectors.mqtt.client import Message
from connectors.payloads.router import RouterOutput
from connectors.records import Reading
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant
from twin.quality import silence
from twin.service.routing import router

CASES = Path(__file__).parents[2] / "data/cases/payloads"
ARRIVAL = datetime.fromisoformat("2026-12-21T12:05:00Z").timestamp()


def play(name):
    """The messages arrive a second apart."""
    folder = CASES / name
    case, plant = json.loads((folder / "case.json").read_text()), parse_plant((folder / "plant.toml").read_text())
    files = sorted(folder.glob("payload*"))
    topics = case["topic"] if isinstance(case["topic"], list) else [case["topic"]] * len(files)
    routes, output = router(plant), RouterOutput()
    for second, (topic, file) in enumerate(zip(topics, files, strict=True)):
        routes.take(Message(topic, file.read_bytes(), ARRIVAL + second), output)
    return case, plant, routes, output


@pytest.mark.parametrize("name", sorted(case.name for case in CASES.iterdir() if case.name != "wrong-tag-kepware"))
def test_exactly_the_right_readings_are_made(name):
    case, _, _, output = play(name)
    expected = [
        Reading(datetime.fromisoformat(time).timestamp() if time else ARRIVAL + second, signal, value)
        for second, (time, signal, value) in enumerate(case["expected"])
    ]
    assert (output.readings, output.rejections) == (expected, [])


def test_the_reason_and_the_alarm_of_a_signal_with_a_wrong_tag_name_the_tag_that_arrives():
    _, plant, routes, output = play("wrong-tag-kepware")
    assert (output.readings, output.rejections, output.other_messages) == ([], [], 3)
    engine = Engine(plant)
    for second in range(4, 14, 2):
        engine.tick(ARRIVAL + second, silence.as_conditions(routes.other_tags.notes(ARRIVAL + second)))
    (health,), (alarm,) = engine.health, engine.active_alarms
    for text in (health.reason, alarm.message):
        assert "they hold 'Ch.PLC.NH4_PV'." in text and "twin check --mqtt" in text
    assert alarm.alarm == "stale_input/nh4" and "Check the sensor" not in alarm.message
