import json

import pandas as pd
import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from tests.lines import BSM1
from twin.cli.influent import influent
from twin.processes.plant_file import parse_plant
from twin.processes.sludge.model.line_model import LineModel
from twin.studies.influent.reading import read_influent


def run(*arguments):
    return CliRunner().invoke(influent, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    (folder / "plant.toml").write_text(BSM1)
    (folder / "lab.csv").write_text(
        "date;COD (g/L)\n05.01.2026;0,40\n12.01.2026;0,50\n19.01.2026;Bad\n26.01.2026;0,45\n"
    )
    return folder, run("fit", "--plant", folder / "plant.toml", "--cod", folder / "lab.csv", "--out", folder)


def test_a_fit_says_what_each_part_rests_on(fitted):
    lines = {" ".join(line.split()) for line in fitted[1].splitlines()}
    assert any(line.startswith("cod partly a typical daily pattern, around the 450 mg/L of lab.csv") for line in lines)
    assert "flow partly a typical daily pattern, around the stated 768.6 m3/h" in lines
    assert any(line.startswith("daily rain default") for line in lines)
    assert (fitted[0] / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_years_are_seeded_marked_and_read_by_simulate(fitted, tmp_path):
    said = json.loads(run("generate", fitted[0], "--years", 2, "--seed", 4, "--out", tmp_path / "a", "--json"))
    run("generate", fitted[0] / "model.json", "--seed", 4, "--out", tmp_path / "b")
    path = tmp_path / "a" / "year-0001.csv"
    assert path.read_text().startswith("# SIMULATED") and "daily rain" in said["defaults"]
    assert path.read_bytes() == (tmp_path / "b" / path.name).read_bytes()
    table, plant = pd.read_csv(path, comment="#"), parse_plant(BSM1)
    assert table["flow (m3/h)"] @ table["tn (mg/L)"] / 4_000 == pytest.approx(said["years"][0]["tn_kg"], rel=1e-4)
    works = LineModel(*plant.sludge.values())
    played, notes = read_influent(path, works, plant.archive_layout)
    assert (played.length, notes) == (365 * 86_400, ["columns not used: 'tp (mg/L)', 'rain (mm)'"])
    assert played.flow.mean() == pytest.approx(24 * table["flow (m3/h)"].mean())
    with pytest.raises(InputError, match="longer run"):
        run("generate", fitted[0], "--out", tmp_path / "a")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "newer release"),
        ({"version": None}, "is not a valid influent model"),
        ({"bursts": -1}, "damaged at bursts"),
        ({"wash_off": {}}, "damaged: the draws"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(fitted, tmp_path, change, cause):
    (tmp_path / "model.json").write_text(json.dumps(json.loads((fitted[0] / "model.json").read_text()) | change))
    with pytest.raises(InputError, match=cause):
        run("generate", tmp_path, "--out", tmp_path)


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [("--flow", 500, "states no unit"), ("--nh4", 0, "dead"), ("--temperature", 120, "0.1degC")],
)
def test_a_record_that_cannot_be_what_it_is_named_is_refused(tmp_path, option, value, cause):
    (tmp_path / "x.csv").write_text("time,x\n" + "".join(f"2026-01-0{day},{value}\n" for day in range(1, 6)))
    with pytest.raises(InputError, match=cause):
        run("fit", option, tmp_path / "x.csv", "--out", tmp_path)
