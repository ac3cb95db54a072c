"""What the twins of a contactor and of a sludge line make of faulty sensors, and of real upsets that look like them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests import plants
from tests.lines import DAY, edited, forecast, readings, record
from tests.plants import PLANT, Run, pick, stream, width
from tests.simulated import faults
from tests.simulated.line import START, simulate_line
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

FIVE_MINUTES = PLANT.replace('"10 min"', '"5 min"')
LINE = edited("[sludge.line]", '[sludge.line]\nforecast = "model"', "[schedule]", '[schedule]\nrefit = "never"')
BEGINS = START + 2 * DAY


def test_a_loss_of_ozone_is_believed_at_its_first_reading():
    run = Run(stream(0, 1) + stream(1, 2, a=0.02, b=0.01), FIVE_MINUTES)
    assert run.at(1, "log_inactivation").q50 < run.at(0.9, "log_inactivation").q50
    assert (1 + 1 / 12, "residual_low/line/b", "raised") in [pytest.approx(alarm) for alarm in run.alarms]
    assert not [tick.dismissed for tick in run.ticks if tick.dismissed]


@pytest.mark.parametrize("size", [3, -0.9])
def test_a_spike_earns_no_disinfection_and_leaves_no_trace(size):
    spiked = Run(faults.inject(stream(0, 2), "a", "spike", plants.START + plants.HOUR, 1, size), FIVE_MINUTES)
    sound = Run(stream(0, 2), FIVE_MINUTES)
    assert spiked.at(1, "log_inactivation").status == "degraded"
    assert spiked.at(1, "log_inactivation").q50 <= sound.at(1, "log_inactivation").q50 * 1.01
    assert spiked.at(1.2, "log_inactivation").q50 == pytest.approx(sound.at(1.2, "log_inactivation").q50, rel=0.01)


def test_a_clipped_flow_leaves_disinfection_unknown():
    run = Run(stream(0, 1), PLANT.replace('flow.unit = "m3/h"', 'flow = { unit = "m3/h", range = [0, 1000] }'))
    assert (run.at(1, "log_inactivation").status, "at least 1000" in run.at(1, "k_o3").reason) == ("unknown", True)


@pytest.mark.parametrize(("inlet", "status"), [(0.01, "unknown"), (4, "degraded")])
def test_an_electrode_pinned_at_its_top_earns_no_credit_without_ozone_before_it(inlet, status):
    run = Run(stream(0, 1, a=inlet, b=2), PLANT.replace('\nb.unit = "mg/L"', '\nb = { unit = "mg/L", range = [0, 2] }'))
    assert run.at(1, "ct10").status == status


def test_a_marked_recalibration_counts_as_one_sent_on_its_own_signal():
    readings = stream(0, 1) + stream(1, 2, b=0.45)
    marked, sent = (Run([*readings, plants.reading(1, name, 0.04)]) for name in ("b/recalibration", "b_adjusted"))
    assert marked.at(2, "offset_b") == sent.at(2, "offset_b") != Run(readings).at(2, "offset_b")


@cache
def trained(text):
    list(harness.run(engine := Engine(parse_plant(text)), readings(2)))
    return engine.checkpoint()


def continued(given, text=LINE):
    return list(harness.run(Engine(parse_plant(text), trained(text)), [r for r in given if r.time > BEGINS]))


@pytest.mark.slow
def test_a_stuck_probe_is_left_out_and_the_twin_carries_on_with_wider_bands():
    """It sticks near zero, where it is doubted after three hours and refused after twelve, at the day's peak."""
    stuck = continued(faults.inject(readings(3.5), "nh4", "stuck with jitter", BEGINS + 900, 99, size=6))
    sound = continued(readings(2.5))
    assert "far steadier" in pick(stuck[14], "probability_ammonium").reason
    assert "without nh4" in pick(stuck[-1], "effluent_nh4").reason
    assert width(forecast(stuck[-1], "nh4", 60)) > 1.5 * width(forecast(sound[-1], "nh4", 60))
    truth = record().truth["effluent_nh4"][2 * 96 + 49 :]
    held = [
        pick(t, "effluent_nh4").q05 < v < pick(t, "effluent_nh4").q95 for t, v in zip(stuck[49:], truth, strict=False)
    ]
    assert np.mean(held) > 0.8
    assert {event.alarm for tick in stuck for event in tick.alarms if event.signal} == {"sensor_fault/nh4"}


def test_a_collapse_of_nitrification_is_no_sensor_fault_even_beyond_the_probes_range():
    upset = simulate_line(seed=7, days=8, loss_day=2, loss=0.8)
    given = faults.clipped([r for r in upset.readings if r.time <= BEGINS + DAY], "nh4", 10)
    ticks = continued(given)
    assert upset.truth["nh4"][3 * 96 - 1] > 20
    assert not [tick.dismissed for tick in ticks if tick.dismissed]
    assert "at least 10 mg/L" in pick(ticks[-1], "probability_ammonium").reason
    effluent = pick(ticks[-1], "effluent_nh4")
    assert 10 < effluent.q05 < upset.truth["effluent_nh4"][3 * 96 - 1] < effluent.q95
    assert "permit_exceeded/line/ammonium" in [event.alarm for tick in ticks for event in tick.alarms]


@pytest.mark.slow
@pytest.mark.parametrize(("everywhere", "refused"), [(False, True), (True, False)])
def test_nitrate_that_only_the_anoxic_probe_sees_is_refused(everywhere, refused):
    text = edited("lab_nh4 = {", 'anoxic = { unit = "mg/L", stale_after = "45 min" }\nlab_nh4 = {', text=LINE)
    text = edited("sensors = [", 'sensors = [{ signal = "anoxic", measures = "no3", at = "tank_2" },', text=text)
    given = readings(0.5) + [replace(r, signal="anoxic", value=r.value / 3) for r in readings(0.5) if r.signal == "no3"]
    for signal in ("anoxic", "no3")[: 1 + everywhere]:
        given = faults.inject(given, signal, "step", START + DAY / 4, 99, size=30)
    list(harness.run(engine := Engine(parse_plant(text)), given))
    assert [health.check == "balance" for health in engine.health if health.signal == "anoxic"] == [refused]
