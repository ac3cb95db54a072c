"""Recordings made by hand."""

from connectors.records import AlarmEvent, Estimate
from replay import examples
from replay.recording import Recording
from tests.plants import HOUR, START
from twin.engine.core import Tick
from twin.processes.plant_file import load_plant

LINE = load_plant(examples.FOLDER / "bsm1" / "plant.toml")  # ticks every 15 min in UTC; ammonium wants 80 %


def estimate(time, process, quantity, value, status="ok"):
    if value is None:
        return Estimate.unknown(time, process, quantity, "1", "The probe is dry.")
    return Estimate(time, process, quantity, "1", value, value, value, value, status)


def event(hour, what, alarm="a", priority="low"):
    return AlarmEvent(START + hour * HOUR, alarm, "", what, priority, "message")


def tick(time, estimates=(), forecasts=(), sensors=()):
    return Tick(time, list(estimates), [], list(forecasts), [], [], list(sensors), [])


def recorded(plant, ticks, readings=(), alarms=()):
    recording = Recording(plant)
    list(recording.watch(readings))
    for each in ticks:
        recording.add(each)
    recording.alarms += alarms
    return recording


def quarters(first_hour, last_hour):
    """Each tick's hour and time."""
    return [(step / 4, START + 900 * step) for step in range(4 * first_hour, 4 * last_hour)]
