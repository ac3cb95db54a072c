from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest

from connectors.archive import Layout, merge, read_archive
from connectors.errors import InputError
from connectors.records import Reading, iso

LAYOUT = Layout({"q": "Flow", "t": "Temp °C"}, ZoneInfo("Europe/Zurich"))
NOON = 1_769_860_800.0  # 2026-01-31 12:00 UTC


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **changes):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_archive(tmp_path / "a.csv", replace(LAYOUT, **changes))

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,Flow,Temp °C\n2026-01-31 13:00,1180.5,4.25\n", "utf-8"),
        ("time,Flow,Temp °C\r\n2026-01-31T12:00:00Z,1180.5,4.25\r\n", "utf-8-sig"),
        ("Export\n\nZeit;FLOW;temp °c\n;m3/h;°C\n31.01.2026 13:00;1.180,5;4,25\n", "cp1252"),
        ('Flow\tWhen\tTemp °C\n"1,180.5"\t1/31/2026 1:00:00 PM\t4.25\n', "utf-16"),
        ("time, Flow, Temp °C,\n31-Jan-26 13:00, 1.1805E3, 4.25,\n", "utf-8"),
    ],
)
def test_usual_spellings_give_the_same_readings(read, text, encoding):
    assert read(text, encoding).readings == [Reading(NOON, "q", 1180.5), Reading(NOON, "t", 4.25)]


def test_status_words_are_counted(read):
    archive = read("time,Flow\n2026-01-31 13:00,Bad\n2026-01-31 14:00,5\n2026-01-31 15:00,Bad\n")
    assert (len(archive.readings), archive.skipped) == (1, {"q": {"Bad": 2}})


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_of_autumn(read, order):
    rows = [f"2026-10-25 {clock},1" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    times = sorted(reading.time for reading in read("\n".join(["time,Flow", *rows[::order]])).readings)
    assert iso(times[0]) == "2026-10-24T23:30:00+00:00"
    assert [time - times[0] for time in times] == [1800 * step for step in range(6)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Flow\n01/02/2026 10:00,1\n", "line 2: .* Set day_first"),
        ("time,Flow\n2026-03-29 02:30,1\n", "line 2: .* does not exist in Europe/Zurich"),
        ("time,Flow\n2026-01-31 10:00,1\n2026-02-30 10:00,1\n", "line 3: .* no valid date"),
        ("time,Flow\n2026-01-31 10:00,1,5\n", "line 2: has more cells"),
        ("time;Flow\n2026-01-31 10:00;1,180\n", "decimal or a thousands mark"),
        ("time,Flow,flow\n2026-01-31 10:00,1,2\n", "2 columns are called"),
        ("time,Other\n2026-01-31 10:00,1\n", "no line names any of the columns"),
        ("time,Flow\n", "no column holds times"),
        ("", "It is empty"),
    ],
)
def test_what_is_wrong_or_ambiguous_gets_a_message(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_day_first_settles_the_order(read):
    assert iso(read("time,Flow\n01/02/2026 10:00,1\n", day_first=True).readings[0].time).startswith("2026-02-01")


def test_overlapping_archives_are_merged_and_conflicts_counted(read):
    first = read("time,Flow\n2026-01-31 14:00,2\n2026-01-31 13:00,1\n")
    second = read("time,Flow\n2026-01-31 13:00,1\n2026-01-31 14:00,9\n")
    assert merge([first, second]) == ([Reading(NOON, "q", 1), Reading(NOON + 3600, "q", 2)], 1)
