import numpy as np
import pytest

from connectors.errors import InputError
from twin.studies.influent.columns import Timing
from twin.studies.influent.records import read_rain

HOURS = "time,{}\n2026-01-05 01:00,0\n2026-01-05 02:00,{}\n2026-01-05 03:00,0\n2026-01-05 05:00,0\n2026-01-05 06:00,0\n"


@pytest.fixture
def read(tmp_path):
    def read(text, suffix="", **timing):
        (tmp_path / "rain.csv").write_text(text)
        return read_rain(f"{tmp_path / 'rain.csv'}{suffix}", Timing(**timing))

    return read


@pytest.mark.parametrize(
    ("title", "value", "suffix"),
    [
        ("rain", 5.08, ""),
        ("P (in)", 0.2, ""),
        ("P", 50.8, ":P:0.1mm"),
        ("P [mm/d]", 121.92, ":P"),
        ("a:b", 0.2, ":a:b:in/h"),
    ],
)
def test_an_hours_rain_fills_the_quarters_before_its_time(read, title, value, suffix):
    quarters = read(HOURS.format(title, value), suffix).values
    assert quarters[:20] == pytest.approx(np.repeat([0, 1.27, 0, np.nan, 0], 4), nan_ok=True)


def test_a_historians_only_tag_needs_no_name(read):
    assert np.nansum(read("Tag," + HOURS.format("Value", 4).replace("\n2026", "\nRG1,2026")).values) == pytest.approx(4)


def test_times_may_be_local_and_start_their_interval(read):
    found = read(HOURS.format("rain", 4), timezone="Europe/Zurich", stamps="start")
    first = np.nanargmax(found.values)
    assert (found.times[first] % 86_400, found.clock[first] % 86_400) == (3_600, 7_650)


def test_a_trace_is_dry_and_a_missing_code_is_a_gap(read):
    found = read("YYYYMMDD,RH\n19550301,-1\n19550302,24\n19550303,-999\n19550304,0\n", ":RH:0.1mm")
    assert found.days.sum(axis=1) == pytest.approx([0, 2.4, np.nan, 0], nan_ok=True)
    assert found.notes == ["rain.csv:RH: 1 values cannot be rain, and are left out."]


def days(values):
    dates = np.datetime64("2025-01-01") + np.arange(len(values))
    return "date,rain\n" + "".join(f"{date},{value}\n" for date, value in zip(dates, values, strict=True))


@pytest.mark.parametrize(
    ("text", "suffix", "cause"),
    [
        (days([0, 0, 1, 3, 3, 7, 9]), "", "running total"),
        (days([3, 1, 2, 1]), "", "never zero"),
        (days([0, 50] * 40), "", "9,125 mm a year"),
        (days([0, 1, 0]), ":rain:kg", "wrong kind of unit"),
        (days([0, 1, 0]), ":snow", "snow"),
        ("time,a,b\n2026-01-01,0,1\n2026-01-02,1,1\n", "", "It has 'a', 'b'"),
        ("time,rain\n1/2/2026,0\n2/2/2026,1\n3/2/2026,0\n", "", "--day-first"),
    ],
)
def test_what_is_no_record_of_rain_is_refused(read, text, suffix, cause):
    with pytest.raises(InputError, match=cause):
        read(text, suffix)
