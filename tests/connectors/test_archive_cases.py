"""Small files in the shapes of real products' exports. The expected values were worked out from the files' text."""

from pathlib import Path

import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from tests.connectors.exports import draft, outcome
from twin.cli.check import check

CASES = Path(__file__).parent.parent / "data" / "cases" / "archives"


def files(case):
    return CASES / case / "plant.toml", *(CASES / case).glob("input*")


@pytest.mark.parametrize(
    ("case", "expected", "note"),
    [
        ("ewon-iquality", {"01-20T11:00": 1.5, "01-20T11:10": 1.7}, "'IQuality'"),
        ("grafana-scaled-units", {"01-20T11:00": 1.2, "01-20T11:05": 0.95, "01-20T11:10": 1.05}, "in mm"),
        ("scan-par-folder", {"01-20T11:00": 18.47, "01-20T11:01": 18.52}, ""),
        ("scan-status-failure", {"01-20T11:00": 18.47, "01-20T11:01": 48.52, "01-20T11:02": 18.61}, "1 × 'Failure'"),
        ("two-header-rows", {"01-20T11:00": 35, "01-20T12:00": 36, "01-20T13:00": 37}, ""),
        ("usgs-format-row", {"08-01T07:00": 0, "08-01T07:15": 0.02}, ""),
        ("zone-in-title", {"11-20T18:30": 7.65, "11-20T18:40": 7.66}, "'ADT'"),
    ],
)
def test_an_export_gives_its_readings_and_both_check_and_replay_say_what_was_in_doubt(case, expected, note):
    found = outcome(*files(case))
    good = {time: r.value for time, r in zip(found.times, found.readings, strict=True) if r.quality == "good"}
    assert good == pytest.approx(expected)
    assert note in found.said
    assert note in CliRunner().invoke(check, list(map(str, files(case))), catch_exceptions=False).stdout


def test_fahrenheit_in_a_hobo_title_is_not_taken_for_celsius():
    with pytest.raises(InputError, match="in °F, but the plant file has temp in degC"):
        outcome(*files("unit-in-hobo-title"))


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (
            "notes-before-data-draft",
            {"seconds": [0, 900, 1800], "conductivity": [594, 592.5, 591.25], "temperature": [9.1, 9, 9]},
        ),
        ("pi-vision-draft", {"ait301_pv": [1.5, 1.6], "fit101_pv": [710, 720]}),
        ("ewon-iquality", {"12": [1.5, 1.7], "13": [7.2]}),
        ("grafana-scaled-units", {"level": [1.2, 0.95, 1.05]}),
    ],
)
def test_an_export_is_drafted(case, expected, tmp_path):
    assert draft(tmp_path, files(case)[1], "--timezone", "Europe/Berlin")[1] == expected


def test_merged_cells_above_a_second_header_row_are_drafted_with_their_units(tmp_path):
    plant, values = draft(tmp_path, files("two-header-rows")[1])
    assert list(values) == ["flow_max", "flow_min", "flow_mean", "cod_max", "cod_min", "cod_mean"]
    assert (values["cod_mean"], plant["signals"]["cod_mean"]["unit"]) == ([35, 36, 37], "mg/L")


def test_the_flags_and_the_zone_of_a_usgs_file_are_not_drafted(tmp_path):
    plant, values = draft(tmp_path, files("usgs-format-row")[1])
    assert values["101_00045"] == [0, 0.02]
    assert not [name for name in plant["signals"] if name.endswith("cd")]
