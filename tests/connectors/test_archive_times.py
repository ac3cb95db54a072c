"""Time zones wherever an export states them, and rows without a time."""

import pytest

from connectors.errors import InputError
from tests.connectors.exports import draft, read, table

JULY = "2026-07-20 12:00"


@pytest.mark.parametrize(
    ("text", "zone", "utc"),
    [
        (f"Time (EST),NH4\n{JULY},1", "America/New_York", "17:00"),
        (f"Time (CST),NH4\n{JULY},1", "America/Chicago", "18:00"),
        (f"Time (CST),NH4\n{JULY},1", "Asia/Shanghai", "04:00"),
        (f"Time (IST),NH4\n{JULY},1", "Asia/Kolkata", "06:30"),
        (f"Zeit (MEZ),NH4\n{JULY},1", "Europe/Berlin", "11:00"),
        (f"Time (CET),NH4\n{JULY},1", "Europe/Berlin", "10:00"),
        (f"Time (CET/CEST),NH4\n{JULY},1", "Europe/Berlin", "10:00"),
        (f"time_utc,NH4\n{JULY},1", "Europe/Berlin", "12:00"),
        (f"Logger time (UTC+5:30),NH4\n{JULY},1", "UTC", "06:30"),
        (f"Time [+01:00],NH4\n{JULY},1", "Europe/Berlin", "11:00"),
        (f"Time (America/Denver),NH4\n{JULY},1", "UTC", "18:00"),
        (f"Time,NH4\nUTC,mg/L\n{JULY},1", "Europe/Berlin", "12:00"),
        (f"Time Zone:,GMT-05:00\nTime,NH4\n{JULY},1", "Europe/Berlin", "17:00"),
        (f"Time Offset = -05:00:00\nTime,NH4\n{JULY},1", "Europe/Berlin", "17:00"),
        (f"# All times are UTC\nTime,NH4\n{JULY},1", "Europe/Berlin", "12:00"),
        (f"# Timestamps in UTC\nTime,NH4\n{JULY},1", "Europe/Berlin", "12:00"),
        (f"# retrieved: 2026-11-24 12:55:21 EST\nTime,NH4\n{JULY},1", "Europe/Berlin", "10:00"),
        (f"Time,tz_cd,NH4\n{JULY},PST,1", "America/Los_Angeles", "20:00"),
        (f"Time,NH4,UTC offset\n{JULY},1,-5", "UTC", "17:00"),
        (f"Time,Z,NH4\n{JULY},CEST,1", "UTC", "10:00"),
        (f"Time,Timezone,NH4\n{JULY},Europe/London,1", "UTC", "11:00"),
        (f"Time,NH4\n{JULY} PDT,1", "UTC", "19:00"),
        (f"Time,NH4\n{JULY} BST,1", "Europe/London", "11:00"),
    ],
)
def test_a_stated_zone_is_used(text, zone, utc, tmp_path):
    assert read(tmp_path, text, zone=zone).times == [f"07-20T{utc}"]


def test_a_column_of_zones_tells_the_two_passes_of_the_autumn_hour_apart(tmp_path):
    text = "Time,tz_cd,NH4\n2026-11-01 01:15,CST,2\n2026-11-01 01:30,CDT,1\n"
    found = read(tmp_path, text, zone="America/Chicago")
    assert (found.times, found.values(), found.said) == (["11-01T06:30", "11-01T07:15"], [1, 2], "")


@pytest.mark.parametrize("text", [f"Time (CST),NH4\n{JULY},1", f"Time,tz,NH4\n{JULY},CST,1", f"Time,NH4\n{JULY} CST,1"])
def test_an_abbreviation_of_several_zones_needs_the_plant_file_to_settle_it(text, tmp_path):
    with pytest.raises(InputError, match="CST stands for several time zones"):
        read(tmp_path, text)
    assert read(tmp_path, text, archive='timezone = "Etc/GMT+6"').times == ["07-20T18:00"]


@pytest.mark.parametrize(
    ("above", "title", "archive", "utc", "note"),
    [
        ("", "Time (EST)", 'timezone = "UTC"', "12:00", "says 'EST', but the times were read as UTC"),
        ("", "Time (GMT+01:00)", 'timezone = "UTC"', "11:00", "timezone under [archive] does not apply"),
        ("", "Time (CET)", "", "10:00", "says 'CET'. The times were read as Europe/Berlin"),
        ("Time zone: Tokyo Standard Time\n", "Time", "", "10:00", "Tokyo Standard Time"),
        ("Time zone: (UTC+01:00) Amsterdam\n", "Time", "", "10:00", "(UTC+01:00) Amsterdam"),
    ],
)
def test_a_zone_that_is_not_followed_is_named(above, title, archive, utc, note, tmp_path):
    found = read(tmp_path, f"{above}{title},NH4\n{JULY},1", archive=archive)
    assert found.times == [f"07-20T{utc}"]
    assert note in found.said


@pytest.mark.parametrize(
    "stamp", ["", "2026-01-2x 12:00", "0000-00-00 00:00:00", "1970-01-01 00:00", "2026-02-30 12:00", "12:07", "NaT"]
)
@pytest.mark.parametrize("line", [2, 3])
def test_a_few_rows_without_a_time_are_skipped_and_many_are_refused(stamp, line, tmp_path):
    lines = table("NH4", *"123").splitlines()
    lines.insert(line - 1, f"{stamp},9")
    found = read(tmp_path, "\n".join(lines))
    assert found.values() == [1, 2, 3]
    assert f"without a time were skipped: 1, the first at {tmp_path / 'a.csv'}, line {line}." in found.said
    assert draft(tmp_path, "\n".join(lines))[1] == {"nh4": [1, 2, 3]}
    if stamp[:1].isdigit():
        with pytest.raises(InputError, match=r"line 14: .* 5 more rows have no valid time"):
            read(tmp_path, table("NH4", *"123456789012") + f"{stamp},9\n" * 6)


def test_a_date_that_shows_a_wrong_day_order_is_never_skipped(tmp_path):
    text = "Time,NH4\n" + "".join(f"01/{day:02}/2026 12:00,1\n" for day in range(1, 14))
    with pytest.raises(InputError, match=r"line 14: .* or day_first"):
        read(tmp_path, text, archive="day_first = true")


def test_a_draft_takes_the_exports_zone_and_the_plants_zone_separately(tmp_path):
    for name in "abc":
        (tmp_path / name).mkdir()
    text = table("NH4", "1")
    both, _ = draft(tmp_path / "a", text, "--timezone", "UTC", "--plant-timezone", "Europe/Berlin")
    assert (both["timezone"], both["archive"]) == ("Europe/Berlin", {"timezone": "UTC"})
    one, _ = draft(tmp_path / "b", text, "--timezone", "Europe/Berlin")
    assert one["timezone"] == "Europe/Berlin" and "archive" not in one
    with pytest.raises(InputError, match=r"^--plant-timezone: 'Mars' is no time zone"):
        draft(tmp_path / "c", text, "--timezone", "UTC", "--plant-timezone", "Mars")


@pytest.mark.parametrize(("title", "cell"), [("Location", "PST"), ("Weather", "WET"), ("Unit process", "AST")])
def test_a_word_that_is_also_a_zone_does_not_shift_the_times(title, cell, tmp_path):
    found = read(tmp_path, table(f"{title},NH4", f"{cell},1.5"))
    assert found.times == ["01-20T11:00"]
    assert f"The column '{title}' says {cell}" in found.said


@pytest.mark.parametrize(
    ("title", "utc"),
    [
        *((title, "12:00") for title in ("UTCTime", "TimeUTC", "DateTimeUTC", "timestampUtc", "timestamputc")),
        ("Time (UTC+2h)", "10:00"),
        ("TimeEST", "17:00"),
        ("Est. time", "11:00"),
    ],
)
def test_a_zone_is_found_in_a_title_without_spaces(title, utc, tmp_path):
    assert read(tmp_path, f"{title},NH4\n2026-01-20 12:00,1.5\n").times == [f"01-20T{utc}"]
