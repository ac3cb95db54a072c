"""Ordinary ways of running a plant that look like sensor faults, and the ways back from a verdict."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from connectors.records import Reading
from tests.plants import HOUR, START
from twin.plant.distributions import Measure
from twin.processes.inputs import Role
from twin.processes.plant_file import parse_plant
from twin.quality.inspection import SensorValidation, SensorValidationMemory

DAY = 24 * HOUR
ANY = Measure("mg/L", -100, 1e4)
AMMONIUM = Role(ANY, 1, "daily", steps=False, watched=True)
OXYGEN = Role(ANY, 1, "noisy", stops=True)
OZONE = Role(ANY, 0.05, "noisy", stops=True, danger=-1, watched=True)
FLOW = Role(ANY, 50, "noisy", stops=True, danger=1, watched=True)
PUMP = Role(ANY, 30, "set", stops=True, clips=False)
TEMPERATURE = Role(ANY, 1, stops=True, danger=-1)
T = np.arange(0, 7 * DAY, 300)
WAVE = np.sin(T * 2 * np.pi / DAY)
NOISE = np.random.default_rng(0).standard_normal(len(T))
LATER = T >= 4 * DAY


class Watched:
    """``x`` has the role. NaN is a reading that never comes."""

    def __init__(self, role, keys="", memory=None):
        self.memory = memory or SensorValidationMemory()
        plant = parse_plant(f'version = 1\nname = "works"\n[signals]\ny.unit = "mg/L"\nx.unit = "mg/L"\n{keys}')
        self.inspection = SensorValidation(plant, {"x": role}, set(), self.memory)
        self.dismissed, self.checks = Counter(), []

    def read(self, x, y=None, start=START):
        for time, *values in zip((start + T).tolist(), x, x * np.nan if y is None else y, strict=False):
            given = [Reading(time, name, float(v)) for name, v in zip("xy", values, strict=True) if np.isfinite(v)]
            self.dismissed.update(check for _, check in self.inspection.sort(given).dismissed)
            self.inspection.trust(time)
            self.inspection.conclude(time, [])
            self.checks.append(self.memory.health["x"].check)
        return self


def analysed(seconds):
    """A toxic load from the fifth day on, seen by an analyser that holds each value."""
    t = T // seconds * seconds
    return 3 + 2 * np.sin(t * 2 * np.pi / DAY) + np.clip(2 * (t - 4 * DAY) / HOUR, 0, 20)


SOUND = {
    "a second pump": (FLOW, np.where(T % (6 * HOUR) < 2 * HOUR, 1_000, 500) + NOISE),
    "intermittent aeration": (OXYGEN, np.where(T % (2 * HOUR) < HOUR, 2, 0.05) + 0.003 * NOISE),
    "short runs of a waste pump": (PUMP, np.where(T % HOUR == 1_800, 1_200 + NOISE, 0)),
    "an hourly analyser in an upset": (AMMONIUM, analysed(HOUR)),
}


@pytest.mark.parametrize("case", SOUND)
def test_switching_and_holding_are_neither_clipping_nor_spikes(case):
    role, values = SOUND[case]
    watched = Watched(role).read(values[: 5 * 288])
    assert (set(watched.checks[288:]), watched.dismissed) == ({""}, {})


def test_a_flow_that_loses_its_noise_at_the_top_is_clipped():
    flow = 700 + 100 * WAVE + 3 * NOISE + np.maximum(T - DAY, 0) / 10
    assert Watched(FLOW).read(np.minimum(flow, 1_500)[: 288 + 48]).checks[-1] == "clipped"


@pytest.mark.parametrize(
    ("role", "values", "at_last"),
    [
        (FLOW, np.where(LATER, 800, 1_000 + 400 * WAVE + 100 * np.sin(T / 2_000)) + 3 * NOISE, ""),
        (OXYGEN, np.where(LATER | (T % (2 * HOUR) < HOUR), 2, 0.05) + 0.02 * NOISE, ""),
        (TEMPERATURE, np.round(np.where(LATER, 9.5, 10 + WAVE), 1), "still"),
        (OZONE, np.where(LATER, 0.9, 1 + 0.4 * WAVE + 0.1 * np.sin(T / 2_000)) + 0.003 * NOISE, "still"),
    ],
    ids=["fixed pump", "steady aeration", "winter", "ozone"],
)
def test_a_signal_that_calms_down_is_doubted_but_not_refused(role, values, at_last):
    watched = Watched(role).read(values)
    assert ("still" in watched.checks, watched.checks[-1], watched.dismissed) == (True, at_last, {})


@pytest.mark.parametrize(("silent_days", "dead"), [(0, True), (2, False)])
def test_a_fall_during_a_long_silence_is_no_death(silent_days, dead):
    watched = Watched(AMMONIUM).read((8 + 2 * WAVE + 0.03 * NOISE)[:288])
    watched.read((0.6 + 0.3 * WAVE + 0.03 * NOISE)[:12], start=START + (1 + silent_days) * DAY)
    assert (watched.checks[-1] == "dead") == dead


@pytest.mark.parametrize(
    ("role", "keys", "marked", "check"),
    [
        (AMMONIUM, 'x.stuck_after = "2 h"', False, "stuck"),
        (AMMONIUM, 'x.stuck_after = "30 d"', False, ""),
        (replace(AMMONIUM, motion="set"), "", False, ""),
        (AMMONIUM, "", True, ""),
    ],
)
def test_an_analyser_at_its_detection_limit_has_a_way_back(role, keys, marked, check):
    before = Watched(AMMONIUM).read(np.full(300, 0.02))
    assert before.checks[-1] == "stuck"
    after = Watched(role, keys, before.memory)
    after.inspection.sort([Reading(START + 25 * HOUR, "x/recalibration", 0)] * marked)
    assert after.read(np.full(12, 0.02), start=START + 25 * HOUR).checks[-1] == check


@pytest.mark.parametrize(("other", "check"), [(2, "disagreement"), (20, "clipped")])
def test_a_duplicate_contradicts_a_clipped_probe_only_from_below(other, check):
    watched = Watched(AMMONIUM, 'x.range = [0, 10]\nx.duplicate = "y"').read(np.full(24, 10.0), other + 0.03 * NOISE)
    assert watched.checks[-1] == check


def test_a_repaired_duplicate_starts_without_its_old_disagreement():
    x = 5 + 0.03 * NOISE[:120]
    watched = Watched(AMMONIUM, 'x.duplicate = "y"').read(x, x + np.repeat([4, np.nan, np.nan, 0], 30))
    assert (watched.checks[29], set(watched.checks[90:])) == ("disagreement", {""})


def test_a_spare_oxygen_probe_is_not_dead_when_the_blower_trips():
    oxygen = (np.where(T < DAY, 2, 0.05) + 0.02 * NOISE)[:300]
    assert Watched(OXYGEN, 'x.duplicate = "y"').read(oxygen, oxygen).dismissed == {}


@pytest.mark.parametrize(("level", "clipped"), [(3_080, False), (3_600, True)])
def test_a_few_alike_readings_are_a_top_only_beyond_the_noise(level, clipped):
    solids = 3_000 + 30 * NOISE[:400]
    watched = Watched(Role(ANY, 300, watched=True)).read(np.append(solids, level + 0.1 * NOISE[:9]))
    assert ("clipped" in watched.checks) == clipped
