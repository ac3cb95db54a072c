"""A contactor that misses its target must not seem to meet it because a sensor fails."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.plants import HOUR, PLANT, START, STEADY, Run, pick, reading, stream
from tests.simulated.contactor import Operation, SimulatedContactor
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

B = STEADY["b"]
# At 4 °C the plant inactivates about 0.44 log, so it is somewhat less likely than not to reach its target of 0.5.
MISSING = PLANT.replace("members = 2048", "members = 1024\nlot_variability = false").replace(
    'tick = "10 min"', 'tick = "20 min", sensitivity = "1000 d"'
)
COLD = {"temperature": 4}
ALARM = "low_probability/line/crypto"


def drift(signal, start, end, hours=6):
    """From hour 2 the signal moves to ``end``, and then stays there up to hour 14."""
    values = np.interp(np.arange(24, 168) / 12, [2, 2 + hours], [start, end])
    return [
        r for step, value in enumerate(values, 24) for r in stream(step / 12, (step + 1) / 12, **COLD | {signal: value})
    ]


def noisy(readings):
    """A signal without any noise at its highest value would be taken as clipped."""
    factors = np.random.default_rng(0).normal(1, 0.003, len(readings))
    return [replace(r, value=r.value * float(factor)) for r, factor in zip(sorted(readings), factors, strict=True)]


@cache
def sound(text):
    return Run(noisy(stream(0, 2, **COLD)), text)


def after(readings, text=MISSING):
    engine = Engine(parse_plant(text), sound(text).engine.checkpoint())
    ticks = list(harness.run(engine, noisy(readings)))
    assert not [event for tick in ticks for event in tick.alarms if "failed" in event.alarm]
    return engine, ticks


def probabilities(ticks):
    return [pick(tick, "probability_crypto").mean or 0 for tick in ticks]


def cleared(ticks):
    return {event.alarm for tick in ticks for event in tick.alarms if event.event == "cleared"}


def active(engine):
    return {alarm.alarm for alarm in engine.active_alarms}


MISHAPS = {
    "thermometer out of the water": ("temperature", stream(2, 14, temperature=21)),
    "thermometer in Fahrenheit": ("temperature", stream(2, 14, temperature=39.2)),
    "thermometer at full scale": ("temperature", stream(2, 14, temperature=40)),
    "thermometer drifts": ("temperature", drift("temperature", 4, 21, hours=10)),
    "flow in L/s": ("flow", stream(2, 14, flow=1000 / 3.6, **COLD)),
    "flow drifts": ("flow", drift("flow", 1000, 400)),
    "flow reads nothing": ("flow", stream(2, 14, flow=0, **COLD)),
    "inlet electrode at full scale": ("a", stream(2, 14, a=5, **COLD)),
    "inlet electrode drifts": ("a", drift("a", 1, 3)),
    "outlet electrode steps up": ("b", stream(2, 14, b=0.95, **COLD)),
    "electrodes swapped": ("b", stream(2, 14, a=B, b=1, **COLD)),
    "inlet electrode reads nothing": ("a", stream(2, 14, a=0, **COLD)),
}


@pytest.mark.slow
@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_fault_improves_nothing_clears_nothing_and_is_named(mishap):
    signal, readings = MISHAPS[mishap]
    before = sound(MISSING).ticks[-1]
    assert 0.1 < probabilities([before])[0] < 0.7 and ALARM in active(sound(MISSING).engine)
    engine, ticks = after(readings)
    assert max(probabilities(ticks)) < probabilities([before])[0] + 0.12
    assert ALARM not in cleared(ticks)
    assert {ALARM, f"sensor_fault/{signal}"} <= active(engine)
    for quantity in ("ct10", "ct10_credit_giardia", "daily_ct10"):
        credited = [pick(tick, quantity) for tick in ticks]
        assert all(each.mean < 1.1 * pick(before, quantity).mean for each in credited if each.status == "ok")
    assert pick(ticks[-1], "ct10_credit_giardia").status != "ok"


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_repaired_sensor_is_believed_again(mishap):
    engine, ticks = after([r for r in MISHAPS[mishap][1] if r.time < START + 10 * HOUR] + stream(10, 15, **COLD))
    assert active(engine) == {ALARM}
    assert max(probabilities(ticks)) < 0.8
    assert pick(ticks[-1], "probability_crypto").status == "ok"


@pytest.mark.parametrize("fault", [{"flow": 2500}, {"a": 0.45}, {"b": 0.02}, {"temperature": 0}], ids=str)
def test_a_sensor_that_brought_bad_news_may_come_back_without_corroboration(fault):
    engine, ticks = after(stream(2, 10, **COLD | fault) + stream(10, 17, **COLD))
    assert (active(engine), ALARM in cleared(ticks)) == ({ALARM}, False)
    assert probabilities(ticks)[-1] == pytest.approx(probabilities(sound(MISSING).ticks)[-1], abs=0.1)


@pytest.mark.parametrize(("signal", "value"), [("temperature", 21), ("flow", 280), ("a", 5)])
def test_an_operator_can_confirm_a_change(signal, value):
    engine, ticks = after([*stream(2, 12, **COLD | {signal: value}), reading(6, f"{signal}/confirmation", 0)])
    assert max(probabilities(ticks[:11])) < 0.8
    assert (probabilities(ticks)[-1] > 0.9, active(engine)) == (True, set())


def test_a_grab_sample_confirms_an_electrode():
    engine, _ = after([*stream(2, 12, **COLD, a=5), reading(6, "a_grab", 5.0)])
    assert active(engine) == set()


def test_the_season_warms_the_water_without_an_alarm():
    warming = [r for hour in range(2, 241) for r in stream(hour, hour + 1 / 12, temperature=4 + 0.8 * hour / 24)]
    text = MISSING.replace('"20 min"', '"6 h"').replace(
        "temperature.unit", 'temperature.stale_after = "2 h"\ntemperature.unit'
    )
    engine = Engine(parse_plant(text))
    ticks = list(harness.run(engine, warming))
    assert not [event for tick in ticks for event in tick.alarms if event.signal == "temperature"]
    assert pick(ticks[-1], "probability_crypto").mean > 0.9


def really(flow=(1000, 1000), inlet=(1, 1), decay=(2, 2)):
    """Eight hours of a simulated plant that changes after four."""
    series = [np.repeat(np.array(pair, float), 240) for pair in (flow, inlet, decay)]
    plant = SimulatedContactor(parse_plant(MISSING).ozone["line"], Operation(*series, 4), np.random.default_rng(0))
    return Run(plant.readings(), MISSING)


@pytest.mark.parametrize("change", [{"inlet": (1, 2)}, {"flow": (1500, 750), "inlet": (0.9, 1.8)}], ids=str)
def test_a_real_improvement_is_credited_within_three_residence_times(change):
    run = really(**change)
    assert run.at(3.7, "probability_crypto").mean < 0.8 < 0.9 < run.at(5.4, "probability_crypto").mean
    assert (run.raised(), active(run.engine)) == ({ALARM}, set())


def test_a_dose_that_answers_a_faster_decay_is_credited():
    faster = stream(2, 6, b=1 / 1.5**4, **COLD)  # k = 4 1/h
    engine, _ = after(faster + stream(6, 10, a=3, b=3 / 1.5**4, **COLD))
    assert active(engine) == set()


def test_a_real_stop_clears_the_alarm_once_the_ozone_has_decayed():
    left = [(step / 12, np.exp(-2 * (step - 24) / 12)) for step in range(24, 48)]
    engine, _ = after([r for t, share in left for r in stream(t, t + 1 / 12, flow=0, a=share, b=B * share, **COLD)])
    assert active(engine) == set()


def test_a_lost_electrode_leaves_no_kinder_decay_constant_in_its_place():
    text = MISSING.replace("members =", 'decay = "uniform(0.1, 0.5) 1/h"\nmembers =')
    engine, ticks = after(stream(2, 6, b=None, **COLD), text)
    assert max(probabilities(ticks)) < probabilities(sound(text).ticks)[-1] + 0.05
    assert ALARM in active(engine)


def test_a_corrected_unit_leaves_no_wrongly_converted_hour_in_the_days_credit():
    """The file first said L/s for a meter that reads m3/h, so the hours of "peak flow" had 3,600 m3/h."""
    wrong = Run(stream(0, 3), PLANT.replace('"m3/h"', '"L/s"'))
    assert wrong.at(3, "daily_ct10").mean == pytest.approx(B * 15 / 3.6)
    ticks = list(harness.run(Engine(parse_plant(PLANT), wrong.engine.checkpoint()), stream(3.1, 6)))
    daily = pick(ticks[-1], "daily_ct10")
    assert (daily.mean, daily.status) == (pytest.approx(B * 15), "degraded")


def test_a_withdrawn_grab_sample_no_longer_corrects_its_electrode():
    sample = reading(1, "b_grab", B)
    run = Run([*stream(0, 4, b=B + 0.08), sample, reading(2, "b_grab/withdrawal", sample.time)])
    assert run.at(1.5, "offset_b").q50 == pytest.approx(0.08, abs=0.015)
    assert run.at(3, "offset_b").q50 == pytest.approx(run.at(0.5, "offset_b").q50, abs=0.01)
