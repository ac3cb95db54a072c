import re
from pathlib import Path

import pytest

import plant_twin
from replay.examples import write_example
from tests.plants import ZURICH

PAGE = (Path(__file__).parent.parent / "docs" / "python.md").read_text(encoding="utf-8")


def test_the_program_shown_prints_what_a_replay_says(tmp_path, monkeypatch, capsys, zurich_ticks):
    write_example("zurich", tmp_path / "zurich")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    medians = [str(e.q50) for tick in zurich_ticks for e in tick.estimates if e.quantity == "log_inactivation"]
    assert [line.split()[-1] for line in capsys.readouterr().out.splitlines()] == medians != []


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
