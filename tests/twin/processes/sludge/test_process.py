from dataclasses import replace

import numpy as np
import pytest

from connectors.records import Reading
from tests.lines import BSM1, DAY, edited, forecast, readings, record, replayed
from tests.plants import pick, width
from tests.simulated.line import START, simulate_line
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant


@pytest.fixture(scope="module")
def six_days():
    """The ticks, and by day the checkpoints from which other tests go on."""
    engine, ticks, saved = Engine(parse_plant(BSM1)), [], {}
    for day in (1, 1.25, 5, 6):
        ticks += harness.run(engine, [r for r in readings(day) if r.time > (engine.last_tick or 0)])
        saved[day] = engine.checkpoint()
    return ticks, saved


@pytest.fixture
def ticks(six_days):
    return six_days[0]


@pytest.fixture
def resumed(six_days):
    def run(day, given):
        engine = Engine(parse_plant(BSM1), six_days[1][day])
        ticks = list(harness.run(engine, [r for r in given if r.time > START + day * DAY]))
        assert not [alarm for alarm in raised(ticks) if "_failed/" in alarm]
        return ticks

    return run


def at(ticks, day):
    return next(tick for tick in ticks if tick.time == START + day * DAY)


def test_cutting_the_archive_short_changes_no_earlier_forecast(ticks):
    early = replayed(readings(4.6))
    assert early == ticks[: len(early)]
    assert sum(len(tick.forecasts) for tick in early) >= 110 * 2 * 26


@pytest.mark.slow
def test_a_restart_changes_no_number_although_the_learners_are_not_stored(ticks):
    plant = parse_plant(BSM1)
    engine = Engine(plant)
    engine.observe(readings(6))
    for index, expected in enumerate(ticks):
        if index % 53 == 0:
            engine = Engine(plant, engine.checkpoint())
        assert harness.step(engine, expected.time) == expected


def test_the_tick_interval_changes_no_forecast(ticks):
    fine = replayed(readings(1), edited('tick = "15 min"', 'tick = "5 min"'))
    assert [f for tick in fine for f in tick.forecasts] == [f for tick in ticks[:96] for f in tick.forecasts]


def test_it_starts_from_the_plant_file_with_wide_bands_and_says_so(ticks):
    first, later = forecast(ticks[0], "no3", 360), forecast(ticks[-1], "no3", 360)
    assert first.q95 - first.q05 > 1.5 * (later.q95 - later.q05)
    assert "is still learning" in pick(ticks[16], "probability_ammonium").reason
    assert [pick(tick, "probability_ammonium").status for tick in (ticks[16], ticks[-1])] == ["degraded", "ok"]


def test_no_permit_is_judged_in_the_first_four_hours(ticks):
    judged = [pick(tick, f"probability_{key}") for tick in ticks[:16] for key in ("ammonium", "nitrogen")]
    assert {(estimate.status, "has just started" in estimate.reason) for estimate in judged} == {("unknown", True)}
    assert raised(ticks[:16]) == []


def test_a_limit_that_the_probe_shows_broken_is_reported_in_the_first_hours():
    text = edited('limit = "3 mg/L"\nstatistic = "mean"\nwindow = "24 h"', 'limit = "0.5 mg/L"')
    assert raised(replayed(readings(0.05), text)) == ["permit_exceeded/line/ammonium"]


def test_the_unmeasured_load_is_followed(ticks):
    estimated = [pick(tick, "nitrogen_load").q50 for tick in ticks[192:]]
    truth = record().truth["nitrogen_load"][192 : len(ticks)]
    assert np.mean(np.abs(estimated / truth - 1)) < 0.12
    assert np.mean(np.abs(truth.mean() / truth - 1)) > 0.25


def test_tomorrows_ammonium_depends_more_on_the_influent_nitrogen_than_on_its_cod(ticks):
    shares = {name: np.mean([pick(t, f"share_{name}").mean for t in ticks[192:]]) for name in ("nitrogen", "cod")}
    assert shares["nitrogen"] > 0.15 > shares["cod"]


def test_a_silent_probe_widens_and_degrades(ticks, resumed):
    without = resumed(5, readings(6, ["nh4"], since=5))[-1]
    assert (pick(without, "probability_ammonium").status, pick(without, "effluent_nh4").status) == ("degraded",) * 2
    assert "without nh4" in pick(without, "probability_ammonium").reason
    blind, seeing = forecast(without, "nh4", 60), forecast(ticks[-1], "nh4", 60)
    assert blind.q95 - blind.q05 > 1.5 * (seeing.q95 - seeing.q05)


def test_without_flow_and_probes_all_is_unknown_until_they_return():
    gap = [r for r in readings(1) if not START + 0.3 * DAY < r.time < START + 0.7 * DAY]
    ticks = replayed(gap)
    assert {estimate.status for estimate in at(ticks, 0.5).estimates} == {"unknown"}
    assert "last reading of flow" in pick(at(ticks, 0.5), "probability_ammonium").reason
    assert at(ticks, 0.5).standing == []
    assert forecast(at(ticks, 0.75), "nh4", 60).time == START + 0.75 * DAY


@pytest.mark.slow
def test_late_samples_reveal_a_bias_but_not_before_they_are_known():
    truth = zip(record().times[3::24], record().truth["no3"][3::24], strict=True)
    samples = [Reading(float(time), "lab_nh4", float(value)) for time, value in truth if time < START + 3 * DAY]
    text = edited('"lab_nh4", measures = "nh4"', '"lab_nh4", measures = "no3", error = 0.02')
    text = edited('measures = "no3", at = "tank_5" }', 'measures = "no3", at = "tank_5", bias = "2 mg/L" }', text=text)
    high = [replace(r, value=r.value + 2 * (r.signal == "no3")) for r in readings(3) if r.signal != "lab_nh4"]
    helped, alone = replayed(sorted(high + samples), text), replayed([r for r in high if r.time <= START + DAY], text)
    assert helped[: len(alone)] == alone
    bias = pick(helped[-1], "bias_no3")
    assert bias.q50 == pytest.approx(2 + record().truth["bias_no3"][200], abs=0.5)
    assert width(bias) < width(pick(alone[-1], "bias_no3")) / 2


@pytest.mark.slow
def test_roughly_known_volumes_still_beat_persistence():
    text = edited('"1000 m3"', '"uniform(1000, 2500) m3"', '"1333 m3"', '"uniform(1200, 3000) m3"')
    made = [f for tick in replayed(readings(3), text)[96:-8] for f in tick.forecasts]
    made = [f for f in made if (f.signal, f.horizon_min) == ("nh4", 120)]
    read = dict(zip(record().times, record().signals["nh4"], strict=True))
    twin, persistence = np.mean(
        [[abs(f.q50 - read[f.time + 7200]), abs(read[f.time] - read[f.time + 7200])] for f in made], 0
    )
    assert twin < 0.7 * persistence


def test_forecasts_come_in_the_unit_of_their_signal(ticks):
    text = edited('\nnh4 = { unit = "mg/L"', '\nnh4 = { unit = "ug/L"')
    micro = replayed([replace(r, value=r.value * (1_000 if r.signal == "nh4" else 1)) for r in readings(0.1)], text)
    assert forecast(micro[-1], "nh4", 60).q50 == pytest.approx(
        1_000 * forecast(ticks[len(micro) - 1], "nh4", 60).q50, 1e-3
    )


def test_a_diverged_member_is_replaced_and_reported():
    engine = Engine(parse_plant(BSM1))
    engine.observe(readings(1))
    engine.tick(START + 900)
    engine._processes["line"]._memory.filter.ensemble.state[:, :3] = np.nan
    estimate = pick(engine.tick(START + 1_800), "effluent_nh4")
    assert (estimate.status, estimate.reason[-11:]) == ("degraded", "(3 so far).")
    assert pick(engine.tick(START + 7_200), "effluent_nh4").status == "ok"


@pytest.mark.parametrize(
    ("change", "wait"),
    [(('"3 mg/L"', '"5 mg/L"'), 0), (('of = "tn"', 'of = "cod"'), 0), (('"385 m3/d"', '"300 m3/d"'), 16)],
    ids=["limit", "permit", "line"],
)
def test_an_edited_plant_file_keeps_the_record_of_a_permit(change, wait, six_days):
    last, engine = at(six_days[0], 1.25), Engine(parse_plant(edited(*change)), six_days[1][1.25])
    engine.observe(r for r in readings(1.5) if r.time > last.time)
    ticks = [engine.tick(last.time + seconds) for seconds in (60, *range(900, 900 * (wait + 2), 900))]
    assert sum("has just started" in pick(tick, "probability_ammonium").reason for tick in ticks) == wait
    assert not [event for tick in ticks for event in tick.alarms if "_failed/" in event.alarm]
    assert pick(ticks[-1], "probability_ammonium").q50 > 0
    assert "not recorded" not in pick(ticks[-1], "probability_ammonium").reason


def raised(ticks):
    return [event.alarm for tick in ticks for event in tick.alarms if event.event == "raised"]


def daily(signal, values, days):
    return [
        Reading(float(t), signal, float(v))
        for t, v in zip(record().times[31 : days * 96 : 96], values[31::96], strict=False)
    ]


@pytest.mark.slow
def test_samples_that_contradict_a_probe_are_believed_the_second_time():
    samples = daily("lab_nh4", record().truth["nh4"] + 4, days=3)
    ticks = replayed(sorted([r for r in readings(3.5) if r.signal != "lab_nh4"] + samples))
    once = at(ticks, 2)
    assert "check the probe nh4" in pick(once, "probability_ammonium").reason
    assert abs(pick(once, "bias_nh4").q50) < 0.5
    assert pick(ticks[-1], "bias_nh4").q50 == pytest.approx(-4, abs=0.6)
    assert {"sample_differs/line/lab_nh4", "permit_exceeded/line/ammonium"} <= set(raised(ticks))


@pytest.mark.slow
def test_samples_correct_an_effluent_that_the_model_has_all_wrong():
    text = edited('"lab_nh4", measures = "nh4", at = "tank_5"', '"lab_nh4", measures = "tss", at = "effluent"')
    samples = daily("lab_nh4", np.full(999, 80.0), days=4)
    estimate = pick(
        replayed(sorted([r for r in readings(4.34) if r.signal != "lab_nh4"] + samples), text)[-1], "effluent_tss"
    )
    assert estimate.q50 == pytest.approx(80, rel=0.3)


@pytest.mark.slow
def test_a_collapse_of_nitrification_is_not_forecast_to_pass():
    upset = simulate_line(seed=7, days=7, loss_day=5, loss=0.8)
    ticks = replayed([r for r in upset.readings if r.time <= START + 6 * DAY])
    assert forecast(ticks[-1], "nh4", 720).q50 == pytest.approx(upset.signals["nh4"][6 * 96 + 47], rel=0.4)


def test_a_forecast_that_the_probe_contradicts_is_replaced_at_once(resumed):
    jumped = [replace(r, value=12) if r.signal == "nh4" and r.time > START + DAY else r for r in readings(1.021)]
    renewed = forecast(resumed(1, jumped)[-1], "nh4", 15)
    assert renewed.time == START + DAY + 1_800
    assert renewed.q50 > 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signal", "value", "reason"),
    [("flow", 0, "reads almost zero"), ("flow", 8e5, "without flow"), ("nh4", 60, "cannot follow nh4")],
)
def test_readings_that_make_no_sense_degrade(signal, value, reason):
    odd = [replace(r, value=value) if r.signal == signal and r.time > START + 0.25 * DAY else r for r in readings(0.3)]
    assert reason in pick(replayed(odd)[-1], "effluent_nh4").reason


def test_a_step_in_a_driver_does_not_blow_up_its_forecast(resumed):
    frozen = [
        replace(r, value=0) if r.signal == "temperature" and r.time > START + 5 * DAY else r for r in readings(5.2)
    ]
    assert pick(resumed(5, frozen)[-1], "effluent_nh4").status != "unknown"


@pytest.mark.slow
def test_a_flow_meter_that_reads_zero_for_hours_leaves_no_lasting_loss_of_nitrifiers():
    begin, engine = START + 3.4 * DAY, Engine(parse_plant(BSM1))
    engine.observe(
        replace(r, value=0.0) if r.signal == "flow" and 0 <= r.time - begin < 5 * 3_600 else r for r in readings(5)
    )
    *_, after, last = (engine.tick(START + day * DAY) for day in (1, 3.375, 3.625, 3.75, 5))
    assert "still settling" in pick(after, "nitrification_capacity").reason
    capacity, true = pick(last, "nitrification_capacity"), record().truth["nitrification_capacity"][5 * 96 - 1]
    assert capacity.q05 < true < capacity.q95
    assert capacity.q50 == pytest.approx(true, rel=0.1)
