from dataclasses import replace

import pytest

from connectors.records import Health
from tests.plants import HOUR, PLANT, START, Run, reading, stream
from tests.simulated.line import PLANT_FILE
from twin.alarms.panel import Panel, worst_of
from twin.alarms.suppression import Causes, sensor_dependencies
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.contract import Condition
from twin.processes.plant_file import load_plant, parse_plant

WORKS = parse_plant(PLANT)
UNEVEN = (
    PLANT.replace('"10 min"', '"5 min"')
    .replace('\na.unit = "mg/L"', '\na = { unit = "mg/L", stale_after = "25 min" }')
    .replace('\nb.unit = "mg/L"', '\nb = { unit = "mg/L", stale_after = "40 min" }')
)
SILENT = {"flow": None, "a": None, "b": None}
PRIORITIES = {"low_probability": "high", "residual_low": "high", "permit_exceeded": "high", "model_error": "low"}


def raised(run):
    return [name for _, name, event in run.alarms if event == "raised"]


def judged(script, check="dead", plant=WORKS):
    """``script`` gives each alarm a character a minute: # while its condition holds."""
    panel, events = Panel(), []
    for minute in range(max(map(len, script.values()))):
        watched = worst_of(
            Condition.fault(name, PRIORITIES.get(name.split("/")[0], "medium"), line[minute : minute + 1].strip())
            for name, line in script.items()
        )
        annunciated = {name for name, alarm in panel.active.items() if alarm.event == "raised"}
        causes = Causes(
            sensor_dependencies(plant), panel, watched, {"b": Health(0, "b", "failure", check)}, annunciated
        )
        events += panel.judge(watched.values(), 60 * minute, plant.alarms, causes.of)
    return [(event.time / 60, event.event, event.by) for event in events if event.alarm == list(script)[-1]]


def test_a_gateway_gives_one_alarm_that_names_its_signals_although_they_go_stale_in_turn():
    run = Run(stream(0, 1) + stream(1, 3, **SILENT) + stream(3, 4), UNEVEN)
    assert raised(run) == ["signals_lost/a"]
    events = [event for tick in run.ticks for event in tick.alarms]
    assert "a, b, flow." in next(event.message for event in events if event.event == "raised")
    assert {(e.alarm, e.by) for e in events if e.event == "suppressed"} == {
        (f"stale_input/{signal}", "signals_lost/a") for signal in SILENT
    }
    assert not run.engine.active_alarms


def test_so_does_a_gateway_that_reports_the_loss():
    bad = [replace(r, quality="bad") if r.signal in SILENT else r for r in stream(1, 2)]
    assert raised(Run(stream(0, 1) + bad + stream(2, 3), UNEVEN)) == ["signals_lost/a"]


def test_a_probe_that_stays_dead_after_the_gateway_is_back_annunciates():
    run = Run(stream(0, 1) + stream(1, 2, **SILENT) + stream(2, 3, b=None), UNEVEN)
    assert raised(run) == ["signals_lost/a", "stale_input/b"]


def test_probes_that_die_at_different_times_get_an_alarm_each():
    readings = stream(0, 1) + stream(1, 2, a=None) + stream(2, 3, a=None, b=None) + stream(3, 4, **SILENT)
    assert raised(Run(readings, UNEVEN)) == ["stale_input/a", "stale_input/b", "stale_input/flow"]


def test_an_outage_is_the_same_across_restarts():
    readings, plant = stream(0, 1) + stream(1, 2, **SILENT) + stream(2, 3, b=None), parse_plant(UNEVEN)
    engine = Engine(plant)
    engine.observe(readings)
    for expected in Run(readings, UNEVEN).ticks:
        engine = Engine(plant, engine.checkpoint())
        assert harness.step(engine, expected.time).alarms == expected.alarms


def test_a_lost_broker_is_the_only_alarm():
    engine = Engine(parse_plant(UNEVEN))
    engine.observe([*stream(0, 1), *stream(2, 3), reading(3, "a", 1)])
    events = []
    for step in range(36):
        broker = Condition("mqtt_down", "high", 1 if 12 <= step < 24 else -1, "away")
        events += engine.tick(START + step * HOUR / 12, [broker]).alarms
    assert [event.alarm for event in events if event.event == "raised"] == ["mqtt_down"]
    assert {event.by for event in events if event.event == "suppressed"} == {"mqtt_down"}
    assert not engine.active_alarms


def test_a_lost_broker_does_not_explain_a_probe_that_was_dead_before():
    assert judged({"mqtt_down": "  ###", "stale_input/b": "#" * 30}) == [(0, "raised", "")]


@pytest.mark.parametrize("cause", ["stale_input/b", "sensor_fault/b"])
@pytest.mark.parametrize(
    "alarm", ["no_result/line", "sources_disagree/line", "grab_sample_differs/line/b", "model_error/line/b"]
)
def test_a_bad_probe_explains_what_follows_from_it_until_it_is_repaired(cause, alarm):
    # The cause clears at 2 + 10 min, and the on delay is 2 min.
    assert judged({cause: "##", alarm: "#" * 20}) == [(0, "suppressed", cause), (14, "raised", "")]


@pytest.mark.parametrize(
    "alarm",
    ["low_probability/line/crypto", "residual_low/line/b", "residual_high/line/b", "grab_sample_differs/line/a"],
)
def test_it_hides_no_safety_alarm_and_none_of_another_probe(alarm):
    assert judged({"sensor_fault/b": "###", alarm: "###"}) == [(0, "raised", "")]


def test_a_clipped_probe_explains_nothing():
    assert judged({"sensor_fault/b": "###", "model_error/line/b": "###"}, "clipped") == [(0, "raised", "")]


def test_a_dead_probe_hides_neither_an_unexpected_sample_nor_a_permit_alarm():
    plant = load_plant(PLANT_FILE)
    (name, line), *_ = plant.sludge.items()
    probe, sample = next(
        (probe, sample)
        for probe in line.sensors
        for sample in line.samples
        if (probe.measures, probe.at) == (sample.measures, sample.at)
    )
    dead = {f"stale_input/{probe.signal}": "##"}
    assert judged(dead | {f"sample_differs/{name}/{sample.signal}": "##"}, plant=plant) == [(0, "raised", "")]
    for kind in ("permit_at_risk", "permit_exceeded"):
        assert judged(dead | {f"{kind}/{name}/ammonium": "##"}, plant=plant) == [(0, "raised", "")]


def test_an_exceeded_permit_explains_the_risk_and_cannot_make_it_chatter():
    script = {"permit_exceeded/line/n": ("  #" + " " * 17) * 4, "permit_at_risk/line/n": "#" * 80}
    assert judged(script) == [(0, "raised", ""), (2, "suppressed", "permit_exceeded/line/n"), (15, "raised", "")]


def test_an_alarm_that_ends_just_after_its_cause_never_annunciates():
    events = judged({"stale_input/b": "##", "no_result/line": "#" * 8 + " " * 20})
    assert [event for _, event, _ in events] == ["suppressed", "cleared"]


def test_a_fault_too_short_for_an_alarm_does_not_make_another_annunciate_again():
    panel, watched = Panel(), worst_of([Condition.fault("no_result/line", "medium", "none")])
    panel.judge(watched.values(), 0, WORKS.alarms)
    watched["sensor_fault/b"] = Condition("sensor_fault/b", "medium", 1, "odd")
    assert Causes(sensor_dependencies(WORKS), panel, watched, {}, ["no_result/line"]).of("no_result/line") == ""
    assert Causes(sensor_dependencies(WORKS), panel, watched, {}, []).of("no_result/line") == "sensor_fault/b"
