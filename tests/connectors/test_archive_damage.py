"""No file, however large or broken, crashes the reader."""

import io
import math
import zipfile
from datetime import date, time

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.archive import read_archive
from connectors.archive.survey import survey
from connectors.errors import InputError
from connectors.records import iso
from connectors.tables import sheets, workbooks
from tests.connectors.archives import LAYOUT, SPELLINGS, listed, workbook


def test_a_zip_bomb_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/worksheets/sheet1.xml", b" " * 30_000_000)
    with pytest.raises(InputError, match="unpacks to 30 MB"):
        read_archive(tmp_path / "a.xlsx", LAYOUT)


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as sparse:
        sparse.truncate(sheets.MAX_FILE + 1)
    with pytest.raises(InputError, match="larger than 20 GB"):
        read_archive(tmp_path / "a.csv", LAYOUT)


def survives(folder, content):
    (path := folder / "Flow.csv").write_bytes(content)
    for attempt in (lambda: survey([path], LAYOUT) and [], lambda: listed(read_archive(path, LAYOUT))):
        try:
            readings = attempt()
        except InputError as error:
            assert str(path) in str(error)
        else:
            assert all(math.isfinite(reading.value) and iso(reading.time) for reading in readings)
            assert [reading.time for reading in readings] == sorted(reading.time for reading in readings)


def damaged(content, edits):
    for place, length, new in edits:
        start = place % (len(content) + 1)
        content = content[:start] + new + content[start + length :]
    return content


PIECES = [
    *'",;\t\n\r.-+:/<e 09\0²٣',
    "1e308",
    "9999",
    "00",
    "Flow",
    "value",
    "quality",
    "2026-10-25 02:30",
    "PM",
    "(h)",
]
INSERTS = st.sampled_from([piece.encode() for piece in PIECES]) | st.binary(max_size=4)
EDITS = st.lists(st.tuples(st.integers(0, 9_999), st.integers(0, 6), INSERTS), min_size=1, max_size=4)


@settings(max_examples=400)
@given(st.sampled_from([text.encode(encoding) for text, encoding in SPELLINGS]) | st.binary(), EDITS)
def test_no_bytes_crash_the_reader(tmp_path_factory, content, edits):
    survives(tmp_path_factory.getbasetemp(), damaged(content, edits))


@pytest.fixture(scope="module")
def small_workbook():
    rows = [["Date", "Time", "Flow"], [date(2026, 1, 31), time(13), 1.5], [date(2026, 1, 31), time(14), True]]
    with zipfile.ZipFile(workbook(io.BytesIO(), Data=rows)) as packed:
        return {name: packed.read(name) for name in packed.namelist()}


@settings(max_examples=60)
@given(st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml", "the zip"]), EDITS)
def test_no_damage_to_a_workbook_crashes_the_reader(tmp_path_factory, small_workbook, part, edits):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as packed:
        for name, whole in small_workbook.items():
            packed.writestr(name, damaged(whole, edits if name == part else []))
    survives(tmp_path_factory.getbasetemp(), damaged(content.getvalue(), edits if part == "the zip" else []))


def test_a_formatted_empty_cell_in_the_last_column_does_not_widen_the_rows(tmp_path, monkeypatch):
    rows = [["time", None, "Flow"], ["2026-01-31 13:00", None, 1180.5]]
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", export=rows))
    for row in (1, 2, 3):
        book["export"][f"XFD{row}"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    visited, as_text = [], workbooks._text
    monkeypatch.setattr(workbooks, "_text", lambda cell: visited.append(cell) or as_text(cell))
    with sheets.open_sheets(tmp_path / "a.xlsx", None) as [[sheet]]:
        assert sheet.head() == [(1, ["time", "", "Flow"]), (2, ["2026-01-31 13:00", "", "1180.5"])]
    assert len(visited) == 4
