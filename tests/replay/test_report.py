import json
import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from connectors.archive import Window
from connectors.errors import InputError
from connectors.journal.history import History
from connectors.journal.store import Journal
from connectors.records import Fit, Health, Reading
from replay.operation import read_operation
from replay.recording import Recording
from replay.report import render_report
from replay.report.charts import Axis, Layer, chart
from replay.summary import summarise
from tests.failures import without_failure
from tests.plants import HOUR, START, ZURICH
from tests.replay.recordings import LINE, estimate, event, quarters, recorded, tick
from tests.servers import find, twin
from twin.engine import harness
from twin.engine.core import Engine
from twin.presentation.numbers import percent
from twin.processes.plant_file import parse_plant

SENSORS_ONLY = parse_plant('version = 1\nname = "bare"\nsignals.level = { unit = "m", range = [0, 10] }')
MARKUP = "<img src=x onerror=alert(1)>"


def page_of(recording):
    page = render_report(recording, summarise(recording), live=False)
    assert not re.search(r"\b(nan|inf|None)\b", page)
    return page


def replayed(plant, readings):
    return recorded(plant, map(without_failure, harness.run(Engine(plant), readings)), readings)


def test_the_page_fits_a_phone_loads_nothing_and_keeps_text_as_text(tmp_path):
    ticks = [tick(t, [estimate(t, "line", "probability_ammonium", 0.9)]) for _, t in quarters(0, 72)]
    alarm = replace(event(5, "raised", "x" * 90, "high"), message=MARKUP)
    readings = [Reading(t, "nh4", hour % 7) for hour, t in quarters(0, 72)]
    recording = recorded(LINE.model_copy(update={"description": MARKUP}), ticks, readings, [alarm])
    recording.add_health(Health(START + 24 * HOUR, "nh4", "failure", "stuck", MARKUP))
    recording.add_health(Health(START + 48 * HOUR, "nh4", "normal"))
    for day in range(3):
        recording.add_fit(Fit(START + 24 * HOUR * day, "line", "mu_a", "1/d", 0.3, 0.5, 0.7, "fitted"))
    (path := tmp_path / "report.html").write_text(page_of(recording), encoding="utf-8")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=find("chromium")).new_page(
            viewport={"width": 360, "height": 700}
        )
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert (complaints, requests) == ([], [path.as_uri()])
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.inner_text("body").count(MARKUP) == 4
        assert page.locator("img, script").count() == 0
        assert "SIMULATED" in page.inner_text("h1")
        fault = page.locator("#quality .plot path.failed").evaluate("p => [p.getBBox().x, p.getBBox().width]")
        assert fault == pytest.approx([2000 / 3, 2000 / 3], abs=1)
        assert page.locator("#parameters .plot path.dots").get_attribute("d").count("M") == 3


def test_one_tick(zurich, zurich_ticks, zurich_readings):
    assert "was never assured" in page_of(recorded(zurich, zurich_ticks[:1], zurich_readings[:4]))


def test_a_record_in_which_all_is_unknown(zurich):
    page = page_of(replayed(zurich, [Reading(START + hour * HOUR, "ph", 3.4e38) for hour in range(3)]))
    for words in ("contactor had no result", "could not be assessed", "No readings came from ozone_a"):
        assert words in page
    assert 'class="good"' not in page


def test_a_plant_with_sensors_only():
    values = [5 + np.sin(minute) for minute in range(50)] + [99] * 10
    page = page_of(replayed(SENSORS_ONLY, [Reading(START + 60 * i, "level", v) for i, v in enumerate(values)]))
    assert "Only the sensors were checked" in page and "out of range for 10 min" in page
    assert 'id="compliance"' not in page


def test_thinning_keeps_a_single_peak_and_a_gap():
    recording = Recording(SENSORS_ONLY)
    for second in (*range(50_000), *range(70_000, 100_000)):
        recording.add_reading(Reading(second, "level", 10.0 if second == 25_000 else 5.0 + second % 2))
    rows = recording.accepted("level")
    assert len(rows) < 45_000
    path = chart("", Axis(0, 100_000, []), [Layer("line", "", "", rows, 900)]).paths[0][1]
    assert path.count("M") == 2 and " 500 0 " in path and len(path) < 15_000


def test_a_share_is_never_rounded_to_all_or_nothing():
    assert [percent(share) for share in (0, 1e-6, 0.996, 0.99996, 1)] == [
        "0 %", "under 0.1 %", "99.6 %", "over 99.9 %", "100 %"
    ]  # fmt: skip


def store(folder, plant, readings, results):
    journal = Journal(folder, plant.name)
    journal.receive(readings, [], 0)
    journal.conclude(results, b"", 0, 0)
    return journal


def operation(folder, plant, window):
    with closing(History(folder)) as history:
        return read_operation(plant, history, window, now=START + 1e6)


def test_an_open_journal_gives_the_figures_of_the_replay(tmp_path, zurich, zurich_readings, zurich_ticks):
    with closing(store(tmp_path, zurich, zurich_readings, [each for t in zurich_ticks for each in t.results])):
        result = twin("report", ZURICH / "plant.toml", "--data", tmp_path, "--out", tmp_path / "live.html", "--json")
    live, replay = json.loads(result.stdout), summarise(recorded(zurich, zurich_ticks, zurich_readings))
    assert live["compliance"][0]["days"] == [vars(day) for day in replay.compliance[0].days]
    assert (live["alarm_load"], live["readings"]) == (vars(replay.alarm_load), 404)
    assert "Report on live operation" in (tmp_path / "live.html").read_text(encoding="utf-8")


def test_a_period_inherits_statuses_and_alarms_and_what_it_lacks_is_unknown(tmp_path):
    hours = quarters(0, 36)
    results = [estimate(time, "line", "probability_ammonium", 0.9) for _, time in hours]
    results += [
        event(20, "raised", "permit_exceeded/line/ammonium"),
        event(27, "cleared", "permit_exceeded/line/ammonium"),
    ]
    changes = [(2, "failure", "stuck"), (26, "normal", ""), (30, "out_of_specification", "jump")]
    changes += [(30.25, "out_of_specification", "spike"), (31, "out_of_specification", "clipped")]
    results += [Health(START + hour * HOUR, "nh4", status, check) for hour, status, check in changes]
    readings = [Reading(time - 60, "nh4", 1.0, "bad" if hour == 33 else "good") for hour, time in hours]
    store(tmp_path, LINE, readings, results).close()
    summary = summarise(operation(tmp_path, LINE, Window(START + 24 * HOUR, START + 48 * HOUR)))
    sensor, day = summary.sensors["nh4"], summary.compliance[0].whole
    assert (sensor.readings, sensor.hours["stuck"]) == (47, 2)
    assert sensor.dismissed == {"stuck": 7, "spike": 1, "source": 1}
    assert (day.exceeded_share, day.met_share, day.unknown_share) == (3 / 24, 9 / 24, 12 / 24)
    assert summary.alarm_load.raised == 0
    with pytest.raises(InputError, match="no results for that period"):
        operation(tmp_path, LINE, Window(START + 40 * HOUR, START + 48 * HOUR))
    with pytest.raises(InputError, match="belongs to the plant 'bsm1'"):
        operation(tmp_path, SENSORS_ONLY, Window())


def test_the_journal_of_a_plant_with_sensors_only(tmp_path):
    store(tmp_path, SENSORS_ONLY, [Reading(START + 60 * i, "level", i % 3) for i in range(60)], []).close()
    recording = operation(tmp_path, SENSORS_ONLY, Window())
    assert (recording.running_time, "Only the sensors" in page_of(recording)) == (HOUR, True)
