import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image

from connectors.errors import InputError
from tests.lines import BSM1
from tests.overflows import plain_year, plant_files
from twin.basics.tasks import run_sequentially
from twin.cli.risk import risk
from twin.inference.sampling import Draws
from twin.plant.changes import parse_change
from twin.processes.plant_file import parse_plant
from twin.studies.influent.defaults import default_model
from twin.studies.influent.model import Origin
from twin.studies.influent.records import Record
from twin.studies.risk.outcomes import simulate
from twin.studies.risk.spills import LEVERS, Counting, tank_design
from twin.studies.risk.weather import Weather, generated, recorded

FILES = plant_files()
TOWN = parse_plant(FILES["a"]).sewer["town"]
MODEL = default_model(TOWN)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / f"{name}.toml").write_text(text)
    (tmp_path / "model.json").write_text(MODEL.model_dump_json())
    flags = "--sets", "8", "--workers", "1"
    return lambda *given: CliRunner().invoke(risk, [*flags, *map(str, given)], catch_exceptions=False).stdout


def year(sewer, rain, *changes, fitted=None):
    design = tank_design(sewer, [parse_change(each, LEVERS) for each in changes], Draws(8, 0), Counting(), fitted)
    return design.values, design.year(Weather("", None, 0, 0, rain), range(8), {})[0]


def storm(depth):
    rain = np.zeros(365 * 96)
    rain[5_000:5_004] = depth / 4
    return rain


def test_on_elmdons_rain_both_of_chapter_1s_larger_storages_spill_less(run, shared_data, tmp_path):
    flags = "--rain", shared_data / "rain" / "elmdon_hourly.csv", "--spills", 25, "--json"
    answer = json.loads(run("a.toml", "b.toml", "c.toml", *flags))
    assert answer["years"] == [str(year) for year in range(1980, 1997)]
    base, *larger = answer["assessments"][0]["alternatives"]
    assert [each["alternative"] for each in larger] == ["b", "c"]
    for each in larger:
        for change in (each["average"]["difference"], each["beside"]["difference"]):
            assert max(change["by_set"]["q95"], change["mean"]["high"]) < 0
        assert each["frequencies"][0]["probability"]["value"] > base["frequencies"][0]["probability"]["value"]
    table = pd.read_csv(tmp_path / "risk" / "years.csv", index_col=[1, 2]).sort_index().iloc[:, 2:]
    spills = table.loc["Spills a year", "a"].to_numpy()
    assert (table.loc["Holds", "a"].to_numpy() == (spills <= 25)).all()
    assert base["frequencies"][0]["probability"]["value"] == ((np.median(spills, axis=1) <= 25).sum() + 0.5) / 9
    assert Image.open(tmp_path / "risk" / "surface.png").width == 1_200


def test_the_spills_are_those_of_a_plain_simulation_of_the_chapters_model(shared_data):
    """One reservoir against two reaches, and 5 minutes against 15, so a spill at the brim may differ."""
    years = np.loadtxt(shared_data / "rain" / "elmdon_hourly.csv", delimiter=",", skiprows=1, usecols=1)[: 4 * 8_760]
    ours, plain = [], []
    for index, hourly in enumerate(years.reshape(4, -1)):
        values, figures = year(TOWN, hourly.repeat(4) / 4)
        one = {name: column[index] for name, column in values.items()}
        given = one["area"] * one["runoff_coefficient"], 60 * one["travel_time"], one["initial_loss"]
        ours.append(figures[[0, 2], index])
        plain.append(plain_year(hourly.tolist(), 300, *given, 20, one["onflow"] / 72))
    assert np.array(ours)[:, 0] == pytest.approx(np.array(plain)[:, 0], abs=2)
    assert np.array(ours)[:, 1] == pytest.approx(np.array(plain)[:, 1], rel=0.03)


@pytest.mark.parametrize(
    ("hours", "expected"),
    [([], 0), ([(0, 1), (6.75, 8)], 1), ([(0, 1), (7, 8)], 2), ([(0, 24)], 1), ([(0, 24.25)], 2), ([(0, 240)], 10)],
)
def test_a_spill_ends_after_six_hours_and_counts_anew_each_day(hours, expected):
    spilled = np.zeros(1_000)
    for start, end in hours:
        spilled[int(4 * start) : int(4 * end)] = 1
    assert Counting().count(spilled) == expected


def test_changes_act_on_the_same_sets():
    """The tank takes 75 m3 more of one storm, and 10 % more rain on 30 mm is 3 mm on the whole area."""
    (values, base), larger, wetter = (year(TOWN, storm(30), *each) for each in ([], ["volume=375 m3"], ["rain=+10%"]))
    assert base[2] - larger[1][2] == pytest.approx(np.full(8, 75))
    assert wetter[1][2] - base[2] == pytest.approx(30 * values["area"] * values["runoff_coefficient"], rel=0.03)
    assert year(TOWN, storm(30), "paved=-100%")[1][0].tolist() == [0] * 8
    assert year(TOWN, storm(0), "population=+200%")[1][0].tolist() == [365] * 8


def test_a_tank_behind_the_flow_meter_spills_as_one_before_it():
    metered = TOWN.model_copy(update={"flow": "flow", "tank": TOWN.tank.model_copy(update={"metered": "inflow"})})
    assert year(metered, storm(30))[1].tolist() == year(TOWN, storm(30))[1].tolist()


def test_a_fitted_catchment_replaces_the_stated_one_but_not_its_tank():
    fit = MODEL.model_copy(update={"catchment": MODEL.catchment | {"area": [7.0] * 300, "volume": [1.0] * 300}})
    values, _ = year(TOWN, storm(0), fitted=fit)
    assert (set(values["area"]), set(values["volume"])) == ({7}, {300})


def test_only_whole_years_of_a_record_are_run_and_its_gaps_are_reported():
    """From 2 July 2003, so 2004 is a leap year. 2005 lacks 10 days, and 2006 its last 30 hours."""
    rain = np.full((183 + 366 + 365 + 364) * 96, 0.01)
    rain[(183 + 400) * 96 : (183 + 410) * 96] = rain[-24:] = np.nan
    record = Record("gauge", 1_057_104_000.0, rain, 900.0, "UTC", [])
    found = recorded(record, None, 0)
    assert [(each.label, round(each.rain().sum() / 0.96, 2)) for each in found.years] == [
        ("2004", 366),
        ("2006", 363.75),
    ]
    assert found.doubts == [
        "Years left out because of missing rain data: 2003 (182 days), 2005 (10 days).",
        "Gaps in the rain count as dry: 2006 (30 h).",
    ]
    with pytest.raises(InputError, match="every 24 h hides the storms"):
        recorded(replace(record, step=86_400.0), None, 0)
    with pytest.raises(InputError, match="has 1 whole calendar years"):
        recorded(replace(record, values=rain[: 600 * 96]), None, 0)


def test_a_result_does_not_depend_on_the_order_in_which_tasks_end():
    designs, years = {"a": tank_design(TOWN, [], Draws(27, 0), Counting(30))}, generated(MODEL, 2, 0).years
    runners = run_sequentially, lambda tasks: run_sequentially(reversed(tasks))
    first, second = (simulate(designs, years, 27, each, lambda *_: None).figures for each in runners)
    assert (first == second).all()
    assert len(np.unique(first[0, 2])) == 54


def test_generated_years_are_marked_and_a_files_name_stays_text(run, tmp_path):
    (tmp_path / "=1+$x$.toml").write_text(FILES["a"])
    text = run("=1+$x$.toml", "--model", "model.json", "--years", 2, "--spills", 0)
    assert "against 2 simulated years" in text
    assert "=1+$x$: the limit holds in 50 % of years with probability 6 %" in text  # 0.5 / 9
    assert "2 years are too few to show 90 % of years" in text
    assert "No record has fitted these parts of the influent model: daily rain" in text
    assert list(csv.reader((tmp_path / "risk" / "years.csv").read_text().splitlines()))[1][2] == "'=1+$x$"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.toml", "Name the weather"),
        ("line.toml --rain rain.csv", "A line needs years of influent"),
        ("line.toml --spills 5", "are for an overflow tank"),
        ("a.toml line.toml", "'town' is no sewer with a tank"),
        ("a.toml a.toml", "given twice"),
        ("a.toml --process tow", "Did you mean"),
        ("a.toml --change recycle=+5%", "'recycle' cannot be changed here"),
        ("a.toml --change volume=-400m3", "leads to -100 m3"),
        ("a.toml --change population=-100%", "next to no sewage"),
        ("a.toml --gap nan", "--gap: 'nan' is not a number"),
        ("a.toml --share 90", "Write a fraction as 0.9"),
        ("a.toml --rain rain.csv --years 5", "Leave one out"),
        ("a.toml --calibration partly.json", "its catchment is not fitted"),
        ("a.toml c.toml --calibration fitted.json", "in which the plant files differ"),
        ("a.toml --model model.json --out b.toml", "cannot be written"),
    ],
)
def test_bad_input_is_named(run, tmp_path, arguments, message):
    fitted = MODEL.model_copy(update={"origins": {"catchment": Origin(basis="fitted", detail="")}})
    partly = MODEL.model_copy(update={"origins": {"catchment": Origin(basis="partly", detail="")}})
    (tmp_path / "partly.json").write_text(partly.model_dump_json())
    (tmp_path / "line.toml").write_text(BSM1)
    (tmp_path / "fitted.json").write_text(fitted.model_dump_json())
    with pytest.raises(InputError, match=message):
        run(*arguments.split())
