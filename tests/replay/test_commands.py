"""The commands and pages, as a user meets them."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.browser import browser_page
from tests.plants import ZURICH
from tests.servers import free_port, twin

FLAGS = ["--inlet", "uniform(0.5,0.7)", "--decay", "normal(2,0.2)", "--flow", "normal(1200,60)", "--volume", "860"]
FLAGS += ["--tanks", "discrete(4,8)", "--temperature", "5"]


def test_help_imports_nothing_heavy():
    trace = subprocess.run([sys.executable, "-X", "importtime", "-m", "twin", "--help"], capture_output=True, text=True)
    assert "replay" in trace.stdout
    assert "numpy" not in trace.stderr


def test_ozone_gives_scenario_0():
    result = json.loads(twin("ozone", *FLAGS, "--json").stdout)["active_fraction"]
    assert (result["q05"], result["mean"], result["q95"]) == pytest.approx((0.167, 0.479, 0.899), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ozone", *FLAGS, "--flow", "0"], "--flow: '0' must be above zero"),
        (["ozone", *FLAGS, "--tanks", "normal(4,1)"], "--tanks: 'normal(4,1)' must be a whole number"),
        (["check", "absent.toml"], "absent.toml: cannot be read"),
        (["check", ZURICH / "plant.toml", ZURICH / "plant.toml"], "no line names any of the columns"),
        (["init", ZURICH], "would be overwritten"),
        (["run", ZURICH / "plant.toml", "--port", 0, "--mqtt", "mqtt://me:s3cret@127.0.0.1:1"], "out of the URL"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(arguments, message):
    result = twin(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert "Traceback" not in result.stderr and "s3cret" not in result.stderr


def test_publish_says_when_there_is_no_broker():
    result = twin("publish", ZURICH / "plant.toml", ZURICH / "archive.csv", "--mqtt", f"mqtt://127.0.0.1:{free_port()}")
    assert (result.returncode, "cannot be reached" in result.stderr) == (1, True)


def test_init_check_and_replay(tmp_path):
    plant, archive, out = tmp_path / "plant.toml", tmp_path / "archive.csv", tmp_path / "out"
    assert twin("init", tmp_path, "--example", "zurich").returncode == 0
    assert "ozone_a: 101 readings" in twin("check", plant, archive).stdout
    plant.write_text(plant.read_text().replace("Pre-ozonation", "<i>Pre</i>-ozonation"))
    archive.write_text("".join(archive.read_text().splitlines(keepends=True)[:7]).replace("0.3713", "Bad"))
    result = twin("replay", plant, archive, "--out", out, "--json")
    assert "ozone_b: 1 cells are not numbers" in result.stderr
    assert json.loads(result.stdout) == json.loads((out / "summary.json").read_text())
    headers = {name: (out / f"{name}.csv").read_text().split("\n")[0] for name in ("estimates", "forecasts", "alarms")}
    assert headers == {
        "estimates": "time,process,quantity,unit,mean,q05,q50,q95,status,reason",
        "forecasts": "time,signal,horizon_min,q05,q25,q50,q75,q95",
        "alarms": "time,alarm,signal,event,priority,message,by",
    }
    estimates = pd.read_csv(out / "estimates.csv")
    assert estimates.time[0] == "2004-04-10T20:00:00+00:00"
    assert (estimates.q50.isna() == (estimates.status == "unknown")).all()
    with browser_page((out / "report.html").as_uri()) as page:
        assert "<i>Pre</i>-ozonation" in page.inner_text("body")
        assert page.locator("#series path.median").first.bounding_box()["width"] > 500
