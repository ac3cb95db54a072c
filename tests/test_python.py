import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import plant_twin
from replay.examples import write_example
from tests.plants import ZURICH
from tests.servers import twin

PAGE = (Path(__file__).parent.parent / "docs/reference/python.md").read_text(encoding="utf-8")


def test_the_program_shown_prints_what_a_replay_says(tmp_path, monkeypatch, capsys):
    write_example("zurich", tmp_path / "zurich")
    archive = tmp_path / "zurich" / "archive.csv"
    archive.write_text("".join(archive.read_text().splitlines(keepends=True)[:4]))
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert twin("replay", "zurich/plant.toml", archive, "--out", "out").returncode == 0
    medians = pd.read_csv("out/estimates.csv").query("quantity == 'log_inactivation'").q50.tolist()
    assert [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()] == pytest.approx(
        medians, rel=1e-4
    )
    assert medians


def test_every_public_name_is_documented():
    assert [name for name in plant_twin.__all__ if f"`{name}" not in PAGE] == []


@pytest.mark.parametrize(
    ("time", "signal", "message"),
    [(1.6e9, "ph", "out of order"), (1.7e12, "ph", "in seconds"), (1.8e9, "pH", "no signal")],
)
def test_readings_that_would_be_misread_are_refused(time, signal, message):
    readings = [plant_twin.Reading(1.7e9, "ph", 8.0), plant_twin.Reading(time, signal, 8.0)]
    with pytest.raises(plant_twin.InputError, match=message):
        list(plant_twin.replay(plant_twin.load_plant(ZURICH / "plant.toml"), readings))


@pytest.mark.parametrize("name", ["replay", "twin", "connectors"])
def test_a_users_script_may_have_the_name_of_an_internal_package(tmp_path, name):
    (tmp_path / f"{name}.py").write_text(
        f"import plant_twin\nprint(plant_twin.load_plant({str(ZURICH / 'plant.toml')!r}).name)"
    )
    done = subprocess.run([sys.executable, f"{name}.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("zurich\n", "")
