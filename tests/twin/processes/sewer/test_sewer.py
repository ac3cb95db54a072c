import json

import numpy as np
import pytest
from scipy.signal import lfilter

from connectors.errors import InputError
from connectors.records import Reading
from tests import lines
from tests.lines import edited, forecast
from tests.servers import twin
from tests.sewers import STATED, TOWN, WITH_LINE, danish_scores, series, ticking
from tests.simulated import sewer as simulated
from tests.simulated.line import START
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant
from twin.processes.sewer.calibration import fit_catchment
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import Unknowns

HOUR, DAY = 3_600, 86_400


def ticks(text, readings):
    return lines.replayed(sorted(readings), text)


def found(tick, quantity):
    return next(estimate for estimate in tick.estimates if estimate.quantity == quantity)


@pytest.mark.parametrize(
    ("reads", "unit", "values", "every"),
    [
        ("depth", "mm", [0, 1, 2, 0, 0, 0, 0, 0], 900),
        ("depth", "in", [0, 3 / 25.4, 0], 3_600),
        ("depth", "mm", [0] + [0.2] * 15 + [0] * 104, 60),
        ("rate", "mm/h", [0, 4, 8, 0, 0, 0, 0, 0], 900),
        ("total", "mm", [700, 701, 703, 703, 703, 703, 703, 703], 900),
        ("total", "mm", [7, 8, 0, 2, 2, 2, 2, 2], 900),  # set back at midnight
        ("total", "mm", [7, 8, 0, 8, 10, 10, 10, 10], 900),  # a glitch
        ("depth", "mm", [0, 1, 2, 120, 0, 0, 0, 0], 900),  # no cloud holds that
    ],
)
def test_every_kind_of_gauge_gives_the_rain_that_fell(reads, unit, values, every):
    text = edited('"depth"', f'"{reads}"', 'rain = { unit = "mm"', f'rain = {{ unit = "{unit}"', text=STATED)
    assert found(ticks(text, series("rain", values, every))[-1], "rain_fallen").mean == pytest.approx(3)


def test_a_storm_that_the_tank_cannot_hold_raises_an_alarm_and_a_shower_does_not():
    shower, storm = (ticks(STATED, series("rain", [0] * 8 + [depth / 2] * 2 + [0] * 8)) for depth in (1, 20))
    assert found(shower[-1], "spill_probability").mean == pytest.approx(0.5 / 129)  # none of 128 members
    assert found(storm[9], "spill_probability").mean > 0.95
    events = [(event.alarm, event.event) for run in (shower, storm) for tick in run for event in tick.alarms]
    assert events[0] == ("spill_likely/east", "raised")
    assert found(storm[-1], "tank_filling").q50 == pytest.approx(85, abs=5)  # full, then 50 m3/h out for 1.5 h


def test_a_rain_forecast_warns_of_a_spill_before_a_drop_has_fallen():
    last = ticks(STATED, [*series("rain", [0] * 8), Reading(START + 2 * HOUR, "soon", 20)])[-1]
    assert found(last, "rain_ahead").mean == pytest.approx(20, rel=0.1)
    # 5.5 mm fill the tank. An untried forecast makes ln(fallen / 20) normal(-0.32, 0.8); the gauge adds 0.3.
    assert found(last, "spill_probability").mean == pytest.approx(0.86, abs=0.08)
    assert 1 <= found(last, "first_spill").q50 <= 2


def test_a_full_tank_spills_from_rain_that_an_empty_one_would_hold():
    text = edited('m3/h" }', 'm3/h", filling = "level" }', text=STATED)
    given = [*series("rain", [0] * 8), Reading(START + 2 * HOUR, "soon", 3)]
    empty, full = (ticks(text, given + series("level", [level] * 8))[-1] for level in (0, 100))
    assert found(empty, "spill_probability").mean < 0.2
    assert found(full, "spill_probability").mean > 0.6


def test_a_tank_behind_the_meter_is_filled_by_the_measured_flow():
    text = edited('m3/h" }', 'm3/h", metered = "inflow" }', "dry_flow", 'flow = "flow"\ndry_flow', text=STATED)
    text = edited("[signals]", '[signals]\nflow.unit = "m3/h"', text=text)
    run = ticks(text, series("rain", [0] * 16) + series("flow", [50] * 8 + [200, 201] * 4))
    assert found(run[-1], "tank_filling").q50 == pytest.approx(40, abs=6)  # 100 m3/h too much for two hours


def test_without_the_gauge_a_spill_is_unknown_unless_a_forecast_stands_in():
    given = series("rain", [0] * 4) + series("level", [0] * 16)
    estimate = found(ticks(STATED, given)[-1], "spill_probability")
    assert (estimate.status, estimate.reason) == (
        "unknown",
        "The last reading of rain is 3 h old. No rain forecast is available either.",
    )
    estimate = found(ticks(STATED, [*given, Reading(START + 2.75 * HOUR, "soon", 20)])[-1], "spill_probability")
    assert estimate.status == "degraded"
    assert estimate.mean > 0.5


def test_rain_that_a_silent_gauge_may_have_missed_stays_a_doubt_for_half_a_day():
    given = series("rain", [0] * 4) + series("rain", [0] * 56, start=START + 6 * HOUR)
    by_hour = {(tick.time - START) / HOUR: found(tick, "tank_filling").reason for tick in ticks(STATED, given)}
    assert "of the last 12 h is not known, and is taken as none" in by_hour[7]
    assert "not known" not in by_hour[20]


def test_a_gauge_that_shows_nothing_through_storms_is_called_blocked():
    flow = np.where(np.arange(11 * 96) % 250 > 235, 50_000, 17_000) + 500 * np.sin(np.arange(11 * 96))
    engine = Engine(parse_plant(TOWN))
    readings = sorted(series("flow", flow) + series("rain", 0 * flow))
    *_, last = ticking(engine, readings, START + DAY / 2 * np.arange(1, 23))
    assert "Its funnel may be blocked" in next(h.reason for h in engine.health if h.signal == "rain")
    assert found(last, "spill_probability").status == "unknown"


def test_a_fit_finds_a_known_catchment_despite_a_biased_meter():
    random, steps = np.random.default_rng(3), 60 * 96
    rain = np.convolve((random.random(steps) < 0.004) * random.exponential(1, steps), np.ones(6))[:steps]
    kept = np.exp(-0.25 / 1.0)  # two linear reservoirs of an hour each, on 40 ha
    flow = 300 + lfilter([(1 - kept) ** 2], [1, -2 * kept, kept**2], rain * 40 * 40)
    flow = (np.sqrt(flow) + lfilter([0.1], [1, -0.98], random.standard_normal(steps))) ** 2
    sewer = Sewer(dry_flow="400 m3/h", flow="flow", initial_loss="0 mm", infiltration_area="0 ha")
    fit = fit_catchment(sewer, START + 900 * np.arange(steps), rain, flow, seed=0)
    values = Unknowns(sewer, fit.highest_flow).sets(fit.draws).values
    for name, truth in {"area": 40, "travel_time": 2 * kept / (1 - kept) / 4, "dry_flow": 300}.items():
        low, high = np.quantile(values[name], [0.05, 0.95])
        assert truth / 2 < low < truth < high < 2 * truth, name
    assert np.median(fit.errors[1]) > 0.5  # the error is bias more than noise


def test_a_restart_changes_nothing_and_no_forecast_sees_later_readings():
    plant, readings = parse_plant(TOWN + simulated.FORECAST), simulated.simulate_sewer(1, 7).readings
    times = START + 6 * HOUR * np.arange(1, 28)
    engine = Engine(plant)
    engine.observe(readings)  # all at once, the future too
    whole = list(ticking(engine, [], times))
    assert any(tick.fits for tick in whole[:20])
    engine = Engine(plant)
    list(ticking(engine, [r for r in readings if r.time <= times[19]], times[:20]))
    engine = Engine(plant, engine.checkpoint())
    assert list(ticking(engine, [r for r in readings if r.time > times[19]], times[20:])) == whole[20:]


def test_a_changed_catchment_keeps_its_record_of_rain():
    engine = Engine(parse_plant(STATED))
    list(ticking(engine, series("rain", [0, 3, 0, 0]), START + 900 * np.arange(1, 5)))
    engine = Engine(parse_plant(edited('"10 ha"', '"12 ha"', text=STATED)), engine.checkpoint())
    assert found(engine.tick(START + 4_500), "rain_fallen").mean == pytest.approx(3)


@pytest.mark.parametrize("mistake", [('"mm", stale', '"in", stale'), ('"depth"', '"total"')])
def test_rain_is_forgotten_once_the_plant_file_says_that_it_was_misread(mistake):
    engine = Engine(parse_plant(edited(*mistake, text=STATED)))
    *_, before = ticking(engine, series("rain", [0, 1, 0, 0]), START + 900 * np.arange(1, 5))
    engine = Engine(parse_plant(STATED), engine.checkpoint())
    *_, after = ticking(engine, series("rain", [0, 2], start=START + HOUR), START + 900 * np.arange(5, 7))
    assert found(before, "rain_fallen").mean > 0
    assert found(after, "rain_fallen").mean == pytest.approx(2)


def test_foretold_rain_raises_a_lines_forecasts_of_flow_and_ammonium():
    text = edited('dry_flow = "700 m3/h"', 'dry_flow = "700 m3/h"\narea = "70 ha"', text=WITH_LINE) + simulated.FORECAST
    given = lines.readings(1) + series("rain", [0] * 96)
    lasts = []
    for depth in (0, 25):
        readings = sorted([*given, Reading(START + DAY, "rain_2_6", depth)])
        lasts += list(ticking(Engine(parse_plant(text)), readings, START + 6 * HOUR * np.arange(1, 5)))[-1:]
    dry, wet = lasts
    assert forecast(wet, "flow", 360).q50 == pytest.approx(24 * simulated.ONFLOW, rel=0.2)
    assert forecast(wet, "nh4", 360).q50 > forecast(dry, "nh4", 360).q50 + 1
    assert forecast(wet, "nh4", 60).q50 == pytest.approx(forecast(dry, "nh4", 60).q50, abs=0.05)


@pytest.mark.slow
def test_danish_inflow_forecasts_beat_both_baselines_with_honest_bands(shared_data):
    for score in danish_scores(shared_data, (1, 2, 3, 4, 5, 6), every=19).values():
        assert score["twin"] < min(score["persistence"], score["pattern"])
        assert 0.85 <= score["coverage"] <= 0.95


@pytest.mark.slow
def test_a_replay_knows_coming_rain_only_when_asked_and_says_so(tmp_path):
    (tmp_path / "plant.toml").write_text(STATED)
    rows = (f"2026-05-04T{hour:02}:00:00Z,{20 * (hour == 8)}\n" for hour in range(12))
    (tmp_path / "rain.csv").write_text("time,rain\n" + "".join(rows))
    for flags, first_alarm in (([], "T08:00"), (["--perfect-rain"], "T01:15")):
        result = twin("replay", tmp_path / "plant.toml", tmp_path / "rain.csv", "--out", tmp_path / "out", *flags)
        raised = [row for row in (tmp_path / "out" / "alarms.csv").read_text().splitlines() if "spill_likely" in row]
        assert raised[0][10:16] >= first_alarm
        assert (raised[0][10:16] < "T03") == bool(flags)
        for text in (result.stdout, (tmp_path / "out" / "report.html").read_text()):
            assert ("had a perfect rain forecast" in text) == bool(flags)
        assert json.loads((tmp_path / "out" / "summary.json").read_text())["perfect_rain"] == bool(flags)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('area = "10 ha"', "", "needs its area"),
        ('"100 m3/h"', '"40 m3/h"', "must be above dry_flow"),
        ('end = "2 h"', 'end = "1 h"', "later than start"),
        ('"depth"', '"rate"', "needs a unit like mm/h"),
        ('signal = "soon"', 'signal = "rain"', "already has another role"),
        ('signal = "soon"', 'signal = "son"', "Did you mean 'soon'"),
    ],
)
def test_a_sewer_that_cannot_work_is_refused_with_the_reason(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_plant(edited(old, new, text=STATED))
