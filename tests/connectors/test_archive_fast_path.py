"""pandas and the reading of fixed-width times give what reading row by row gives."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.archive import read_archive
from connectors.archive.rows import table_reader
from connectors.archive.times import time_column
from connectors.errors import InputError
from connectors.tables import delimited, sheets
from connectors.tables.plain import parse_plain
from tests.connectors.archives import LAYOUT, NOON, ZONE, listed

AUTUMN = datetime.fromisoformat("2026-10-24T20:00Z")  # the clocks of Zurich go back five hours later
TIME_FORMATS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S%z",
    "%d.%m.%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    '"%d-%b-%y %H:%M"',
]
ODD_CELLS = ["", " ", "Bad", "nan", "NaN", "inf", "-Infinity", "1e999", "true", "<0.5", "<0,5", "1.180", "1,180", "2.5"]
ODD_CELLS += [
    "2,5",
    '"2,5"',
    '"7"',
    " 7 ",
    "+7",
    "007",
    "1e3",
    "1_0",
    "0x10",
    "5-",
    "7 m3/h",
    '5"',
    '"a\nb"',
    "\0",
    "\x0c",
]
ODD_CELLS += ["0.10000000000000002", "0.00000000000000000012345", "123456789012345678901"]
ODD_CELLS += ["9007199254740993"]
ODD_TIMES = ["", "Total", "2026-10-24 24:00:00", "2026-10-24 23:61:00", "2026-02-30 10:00:00", "1970-01-01 00:00:00"]
ODD_LINES = ["", "{0}{0}", "time{0}Flow{0}Temp °C", "{0}1", "2026-10-25 12:00:00{0}1{0}2{0}3", "\x1a"]
ROWS = 250


def outcome(path, fast):
    """The readings with all that was noted about them, or the refusal; and how many blocks pandas parsed."""
    parsed = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table_reader, "BATCH", 2_000)
        patch.setattr(sheets, "LARGE_FILE", 0 if fast else 10**9)
        patch.setattr(delimited, "parse_plain", lambda *given: parsed.append(parse_plain(*given)) or parsed[-1])
        if not fast:
            patch.setattr(time_column, "split_off_clock", lambda cells: None)
        try:
            archive = read_archive(path, LAYOUT)
            result = listed(archive), archive.diagnostics
        except InputError as error:
            result = str(error)
    return result, sum(block is not None for block in parsed)


def rows(time_format, mark):
    times = ((AUTUMN + timedelta(minutes=2 * row)).astimezone(ZONE) for row in range(ROWS))
    return [[time.strftime(time_format), f"{row}{mark}25", str(row % 7)] for row, time in enumerate(times)]


@pytest.mark.parametrize("time_format", TIME_FORMATS)
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ".")])
def test_a_plain_table_takes_the_fast_path_across_a_change_of_the_clocks(tmp_path, time_format, separator, mark):
    lines = [["time", "Flow", "Temp °C"], *rows(time_format, mark)]
    (tmp_path / "a.csv").write_text("".join(separator.join(cells) + "\r\n" for cells in lines), newline="")
    (readings, _), blocks = outcome(tmp_path / "a.csv", fast=True)
    assert blocks >= 2
    flows = [(reading.time, reading.value) for reading in readings if reading.signal == "q"]
    assert flows == [(AUTUMN.timestamp() + 120 * row, row + 0.25) for row in range(ROWS)]


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
@pytest.mark.parametrize("column", [1, 2])
def test_an_odd_cell_means_the_same_on_the_fast_path(tmp_path, separator, mark, column):
    for cell in ODD_CELLS:
        lines = [["time", "Flow", "Temp °C"], *rows(TIME_FORMATS[0], mark)]
        lines[150][column] = cell
        (tmp_path / "a.csv").write_text("".join(separator.join(cells) + "\n" for cells in lines))
        assert outcome(tmp_path / "a.csv", fast=True)[0] == outcome(tmp_path / "a.csv", fast=False)[0], cell


@settings(max_examples=40)
@given(
    st.sampled_from(TIME_FORMATS),
    st.sampled_from([(",", "."), (";", ","), (";", ".")]),
    st.dictionaries(st.integers(60, ROWS - 1), st.sampled_from(ODD_TIMES), max_size=2),
    st.dictionaries(st.integers(60, ROWS - 1), st.sampled_from(ODD_LINES), max_size=2),
)
def test_odd_times_and_lines_mean_the_same_on_the_fast_path(tmp_path_factory, time_format, marks, times, lines):
    separator, mark = marks
    table = [[times.get(row, time), *values] for row, (time, *values) in enumerate(rows(time_format, mark))]
    text = [lines[row].format(separator) if row in lines else separator.join(cells) for row, cells in enumerate(table)]
    path = tmp_path_factory.getbasetemp() / "odd.csv"
    path.write_text("\n".join([separator.join(["time", "Flow", "Temp °C"]), *text]))
    assert outcome(path, fast=True)[0] == outcome(path, fast=False)[0]


def test_every_digit_of_a_long_number_counts(tmp_path):
    values = [1 / (row + 3) for row in range(ROWS)]
    text = "".join(f"{NOON + row:.0f},{value!r}\n" for row, value in enumerate(values))
    (tmp_path / "a.csv").write_text(f"time,Flow\n{text}")
    (readings, _), blocks = outcome(tmp_path / "a.csv", fast=True)
    assert blocks >= 2
    assert [reading.value for reading in readings] == values
