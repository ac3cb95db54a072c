import csv
import random
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

from connectors.archive import Column, Stream, Window, read_archive, read_archives, sorting
from connectors.archive.rows import table_reader
from connectors.archive.times.time_column import parse_times
from connectors.errors import InputError
from connectors.records import Reading, iso
from tests.connectors.archives import LAYOUT, NOON, SPELLINGS, ZONE, listed, workbook
from tests.plants import ZURICH
from twin.cli.checking.archives import early_end_notes, mixed_source_notes


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", name="a.csv", **changes):
        (tmp_path / name).write_bytes(text.encode(saved_as))
        return read_archive(tmp_path / name, replace(LAYOUT, **changes))

    return read


@pytest.mark.parametrize(("text", "encoding"), SPELLINGS)
def test_usual_formats_and_shapes_give_the_same_readings(read, text, encoding):
    assert listed(read(text, encoding)) == [Reading(NOON, "q", 1180.5), Reading(NOON, "t", 4.25)]


@pytest.mark.parametrize(
    "stamp",
    [
        "Jan 31, 2026 1:00 PM",
        "Saturday, January 31, 2026 1 pm",
        "31. Januar 2026 13.00 Uhr",
        "31JAN2026:13:00:00",
        "20260131T120000Z",
        "202601311300",
        "2026/1/31 13:00:00.000",
        "2026-01-31 14:00 UTC+2",
        "2026-01-31 13:00 CET",
        "2026-01-30 24:00-12:00",
        "1769860800",
        "1769860800000000000",
        "46053.5416667",
    ],
)
def test_each_format_of_a_time_is_read(read, stamp):
    assert listed(read(f"time;Flow\n{stamp};7\n")) == [Reading(NOON, "q", 7)]


@pytest.mark.parametrize("form", ["german", "utf-16", "xlsx", "long", "folder"])
def test_the_zurich_record_is_the_same_however_it_is_saved(form, zurich, zurich_readings, tmp_path):
    frame, path = pd.read_csv(ZURICH / "archive.csv", parse_dates=["time"]), tmp_path / "saved"
    if form == "german":
        frame.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="cp1252", index=False)
    elif form == "utf-16":
        frame[::-1].to_csv(path, sep="\t", date_format="%m/%d/%Y %I:%M %p", encoding="utf-16", index=False)
    elif form == "xlsx":
        frame.to_excel(path := tmp_path / "saved.xlsx", index=False)
    elif form == "long":
        frame.melt("time", var_name="TagName").sample(frac=1, random_state=0).to_csv(path, index=False)
    else:
        path.mkdir()
        for column in frame.columns[1:]:
            frame[["time", column]].to_csv(path / f"{column}.csv", header=["Time", "Value"], index=False)
    assert len(zurich_readings) == 404
    assert listed(read_archive(path, zurich.archive_layout)) == zurich_readings


def test_a_stray_byte_spoils_one_cell_and_other_code_pages_are_a_setting(read, tmp_path):
    (tmp_path / "a.csv").write_bytes("time,Temp °C\n2026-01-31 13:00,4-\n2026-01-31 14:00,5".encode() + b"\xff")
    assert listed(read_archive(tmp_path / "a.csv", LAYOUT)) == [Reading(NOON, "t", -4)]
    russian = read("time,Расход\n2026-01-31 13:00,4", "cp1251", signals={"q": Column("Расход")}, encoding="cp1251")
    assert listed(russian) == [Reading(NOON, "q", 4)]


def test_a_probe_and_a_laboratory_column_of_one_name_are_noticed_and_can_be_separated(tmp_path):
    (tmp_path / "online.csv").write_text(f"time,NH4,DO\n{NOON},1,0\n{NOON + 7200},2,0\n")
    workbook(tmp_path / "lab.xlsx", effluent=[["Date", "NH4"], [NOON + 3600, 9]])
    (note,) = mixed_source_notes([read_archive(tmp_path, replace(LAYOUT, signals={"nh4": Column("NH4")}))])
    assert "online.csv and from" in note and "sheet 'effluent'" in note
    signals = {"nh4": Column("NH4", file="Online*"), "lab": Column("NH4", sheet="effluent")}
    parted = read_archive(tmp_path, replace(LAYOUT, signals=signals))
    assert [(r.signal, r.value) for r in listed(parted)] == [("nh4", 1), ("lab", 9), ("nh4", 2)]
    assert not list(mixed_source_notes([parted]))


def test_a_file_without_a_header_is_known_by_its_name(read):
    assert listed(read("2026-01-31 13:00;4,5\n", name="flow.txt")) == [Reading(NOON, "q", 4.5)]


@pytest.mark.parametrize(
    ("header", "codes", "convention"),
    [
        ("DateTime,TagName,Value,Quality", "0 16 1", None),
        ("DateTime,TagName,Value,OPCQuality", "216 68 24", None),
        ("TimeString,VarName,VarValue,Validity", "1 - 0", None),
        ("t_stamp,tagid,floatvalue,dataintegrity", "192 - 500", None),
        ("time,tag,value,quality", "Good Uncertain_LastUsableValue BadSensorFailure", None),
        ("time,tag,value,quality", "0 0x40900000 2156658688", "opc-ua"),
        ("time,tag,value,quality", "192 64 0", "opc-da"),
    ],
)
def test_each_historians_quality_codes(read, header, codes, convention):
    cases = [pair for pair in zip(codes.split(), ("good", "uncertain", "bad"), strict=True) if pair[0] != "-"]
    rows = [f"2026-01-31 1{hour}:00,Flow,5,{code}" for hour, (code, _) in enumerate(cases)]
    archive = read("\n".join([header, *rows]), quality=convention)
    assert [reading.quality for reading in listed(archive)] == [quality for _, quality in cases]


def test_ignition_keeps_whole_numbers_apart(read):
    text = "tagid,intvalue,floatvalue,dataintegrity,t_stamp\n12,3,NULL,192,1769860800000\n12,,2.5,192,1769860800500\n"
    assert listed(read(text, signals={"q": Column("12")})) == [Reading(NOON, "q", 3), Reading(NOON + 0.5, "q", 2.5)]


def test_every_cell_and_line_is_accounted_for(read):
    cells = ["Bad", "5", "Bad", "", "<0.1", ">9", "3 errors", "1e999"]
    rows = [f"2026-01-31 1{hour}:00,{cell}" for hour, cell in enumerate(cells)]
    archive = read("\n".join(["time,Flow", *rows, rows[1], "Total,22"]))
    assert [(r.value, r.quality) for r in listed(archive)] == [(5, "good"), (0.05, "uncertain"), (9, "uncertain")]
    assert archive.diagnostics.skipped == {"q": {"Bad": 2, "": 1, "3 errors": 1, "1e999": 1}}
    assert (archive.diagnostics.censored["q"], archive.diagnostics.undated, archive.repeats.same) == (2, 1, 1)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("shape", ["wide", "by time", "by tag", "by local time"])
def test_a_year_of_local_times_crosses_both_clock_changes(read, shape, order):
    starts = [datetime(2026, 3, 28, 23, tzinfo=UTC), datetime(2026, 10, 24, 23, tzinfo=UTC)]
    moments = [start + timedelta(minutes=20 * step) for start in starts for step in range(12)]
    local = [(moment.astimezone(ZONE).strftime("%d.%m.%Y %H:%M"), n) for n, moment in enumerate(moments)]
    rows = [(stamp, tag, n) for stamp, n in local for tag in ("Flow", "Temp °C")]
    rows.sort(key=lambda row: {"by tag": row[1], "by local time": (row[0][3:5], row[0])}.get(shape, 0))
    header, rows = ("time,Flow,Temp °C", [(s, n, n) for s, n in local]) if shape == "wide" else ("time,tag,value", rows)
    archive = read("\n".join([header, *(",".join(map(str, row)) for row in rows[::order])]))
    assert listed(archive) == [Reading(m.timestamp(), s, n) for n, m in enumerate(moments) for s in "qt"]
    assert archive.diagnostics.autumn_guesses == (12 if shape == "by local time" else 0)


def test_other_tags_place_a_lone_reading_in_the_second_pass(read):
    rows = ["02:10,Flow,1", "02:50,Flow,2", "02:10,Flow,3", "02:20,Temp °C,4"]
    last = listed(read("\n".join(["time,tag,value", *(f"2026-10-25 {row}" for row in rows)])))[-1]
    assert (iso(last.time), last.value) == ("2026-10-25T01:20:00+00:00", 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Flow\n01/02/2026 10:00,1\n", "line 2: .* Set day_first"),
        ("time,Flow\n2026-03-29 02:30,1\n", "line 2: .* does not exist in Europe/Zurich"),
        ("time,Flow\n2026-01-31 10:00,1\n2026-02-30 10:00,1\n", "line 3: .* no valid date"),
        ("time,Flow\n2026-01-31 10:00,1\n2026-01-3x 10:00,1\n", "line 3: .* is no time"),
        ("time,Flow\n2026-01-31 10:00,1,5\n", "line 2: has more cells"),
        ('time,Flow\n2026-01-31 10:00,"1\n2026-01-31 11:00,2\n2026-01-31 12:00,3\n', "line 2: .* Close its quote"),
        ("time;Flow\n2026-01-31 10:00;1,180\n", "decimal or a thousands mark. Set decimal"),
        ("time;Flow\n2026-01-31 10:00;1,5\n2026-01-31 11:00;1.5\n", "both decimal points and decimal commas"),
        ("time,Flow,flow\n2026-01-31 10:00,1,2\n", "2 columns are called"),
        ("time,Other\n2026-01-31 10:00,1\n", "no line names any of the columns"),
        ("time,tag,value\n2026-01-31 10:00,FIT101,1\n", "Its tags include 'FIT101'"),
        ("time,tag,value,quality\n2026-01-31 10:00,Flow,1,0\n", "good in some historians and bad in others"),
        ("time,Flow\n,m3/d\n2026-01-31 10:00,1\n", "in m3/d, but the plant file has q in m3/h"),
        ("time,Flow (L/s)\n2026-01-31 10:00,1\n", "in L/s, but"),
        ("time,Temp °C\n2026-01-31 10:00,40 °F\n", "in °F, but"),
        ("time,tag,value,unit\n2026-01-31 10:00,Flow,1,mg/l\n", "in mg/l, but"),
        ("time,Flow\n", "no rows below its header"),
        ("time,Flow\nnoon,1\n", "no column holds times"),
        ("", "It is empty"),
        pytest.param("x" * 1_100_000, "line 1: is longer than 1,000,000", id="endless line"),
    ],
)
def test_what_is_wrong_or_ambiguous_gets_a_message(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_settings_settle_what_is_ambiguous(read):
    in_litres = {"q": Column("Flow", "m3/h", convert=(3.6, 0))}
    (reading,) = listed(
        read("time;Flow (L/s)\n01/02/2026 10:00;1,500\n", day_first=True, decimal=",", signals=in_litres)
    )
    assert (iso(reading.time), reading.value) == ("2026-02-01T09:00:00+00:00", 5.4)


def test_a_late_row_decides_the_format_of_early_batches(read, monkeypatch):
    monkeypatch.setattr(table_reader, "BATCH", 1)
    first, _ = listed(read("time\tFlow\n01/02/2026 10:00\t1.180\n13/02/2026 10:00\t980,5\n"))
    assert (iso(first.time), first.value) == ("2026-02-01T09:00:00+00:00", 1180)


def test_overlapping_archives_are_merged_and_conflicts_counted(read):
    first = read("time,Flow\n2026-01-31 14:00,2\n2026-01-31 13:00,1\n2026-01-31 15:00,Bad\n")
    second = read("time,Flow\n2026-01-31 13:00,1\n2026-01-31 14:00,9\n2026-01-31 15:00,3\n")
    assert listed(first, second) == [Reading(NOON + 3600 * n, "q", n + 1) for n in range(3)]
    assert Stream([first, second]).repeats().conflicting == 1


def test_shuffled_rows_come_out_sorted_through_many_runs(read, monkeypatch):
    monkeypatch.setattr(sorting, "RUN", 64)
    monkeypatch.setattr(sorting, "BLOCK", 4)
    monkeypatch.setattr(table_reader, "BATCH", 500)
    chance = random.Random(0)
    rows = [(NOON + chance.randrange(900), chance.choice("qt"), chance.randrange(2)) for _ in range(2_000)]
    archive = read("\n".join(["time,tag,value", *(f"{t},{LAYOUT.columns[s]},{v}" for t, s, v in rows)]))
    first = {(t, s): v for t, s, v in reversed(rows)}
    assert len(archive.runs) > 10
    assert listed(archive) == [Reading(*key, first[key]) for key in sorted(first)]
    assert archive.repeats.same + archive.repeats.conflicting == len(rows) - len(first)


def test_a_file_of_another_tag_among_several_is_listed(tmp_path):
    for tag in ("Flow", "Other"):
        (tmp_path / f"{tag}.csv").write_text(f"time,tag,value\n{NOON},{tag},1\n")
    archives = read_archives(sorted(tmp_path.iterdir()), LAYOUT)
    assert (listed(*archives), archives[1].diagnostics.unused_tags) == ([Reading(NOON, "q", 1)], {"Other": 1})


def test_a_window_counts_what_it_leaves_out(read, tmp_path):
    read("time,Flow\n" + "".join(f"{NOON + n},{n}\n" for n in range(5)))
    archive = read_archive(tmp_path / "a.csv", LAYOUT, Window(NOON + 1, NOON + 3))
    assert ([reading.value for reading in listed(archive)], archive.diagnostics.outside_window) == ([1, 2], 3)


def test_a_value_is_held_while_others_report_and_until_a_status_word(read):
    signals = {"q": Column("q", hold=120), "t": Column("t"), "lab": Column("lab", occasional=True)}
    rows = {0: "7,1,", 1: ",1,", 2: ",1,", 3: ",1,", 4: ",1,", 9: ",,3", 10: "Bad,1,", 13: ",1,", 14: "8,1,", 16: ",1,"}
    lines = ["time,q,t,lab", *(f"{NOON + 60 * minute},{cells}" for minute, cells in rows.items())]
    whole = listed(read("\n".join(lines), signals=signals))
    assert [((r.time - NOON) / 60, r.value, r.quality) for r in whole if r.signal == "q"] == [
        (0, 7, "good"),
        (2, 7, "held"),
        (4, 7, "held"),
        (10, 0, "missing"),
        (14, 8, "good"),
        (16, 8, "held"),
    ]
    for end in range(2, len(lines)):
        early = listed(read("\n".join(lines[:end]), signals=signals))
        assert early == whole[: len(early)]


def test_a_value_is_not_held_past_a_bad_one(read):
    rows = [f"{NOON},q,7,Good", f"{NOON + 1},q,7,Bad", f"{NOON + 500},t,1,Good"]
    archive = read("\n".join(["time,tag,value,quality", *rows]), signals={"q": Column("q", hold=60), "t": Column("t")})
    assert [reading.quality for reading in Stream([archive])] == ["good", "bad", "good"]


def test_a_workbook_with_months_on_sheets_and_mixed_cells(tmp_path):
    january = [["Report"], ["Date", "Time", "Flow"], [date(2026, 1, 31), time(13), 1.234]]
    january.append([date(2026, 1, 31), time(14), "0,5"])
    february = [["Date", "Flow"], [46054.5, 3], [46055, "#N/A"]]
    archive = read_archive(workbook(tmp_path / "a.xlsx", Notes=[["x", "y"]], Jan=january, Feb=february), LAYOUT)
    assert listed(archive) == [Reading(NOON + 3600 * hours, "q", v) for hours, v in ((0, 1.234), (1, 0.5), (23, 3))]
    assert (archive.diagnostics.skipped, len(archive.diagnostics.unused_tables)) == ({"q": {"#N/A": 1}}, 1)


def test_tilburgs_laboratory_workbook(shared_data):
    path = shared_data / "tilburg" / "lab.xlsx"
    with pytest.raises(InputError, match="'influent' and 'effluent' both have a column for cod"):
        read_archive(path, replace(LAYOUT, signals={"cod": Column("COD", "mg/L")}))
    signals = {"cod": Column("COD", "mg/L", "influent"), "q": Column("Q", "m3/d", "effluent")}
    archive = read_archive(path, replace(LAYOUT, signals=signals))
    expected = pd.read_excel(path, "influent", skiprows=[1]).COD.dropna().tolist()
    assert [reading.value for reading in listed(archive) if reading.signal == "cod"] == expected
    assert archive.diagnostics.unknown_units == {"q": "m3 (dag)"}


def test_eindhovens_export(shared_data):
    path, names = shared_data / "exports" / "eindhoven_influent.txt", ["NH4_infl", "CODtot_line2", "Temp_ns"]
    archive = read_archive(path, replace(LAYOUT, signals={name: Column(name) for name in names}))
    frame, readings = pd.read_csv(path, sep="\t", na_values="Bad"), listed(archive)
    for name in names:
        assert [reading.value for reading in readings if reading.signal == name] == pytest.approx(
            frame[name].dropna().tolist(), rel=1e-12
        )
        assert archive.diagnostics.skipped[name]["Bad"] == frame[name].isna().sum()
    assert (iso(archive.first), iso(archive.last)) == ("2012-12-31T23:05:00+00:00", "2013-01-30T23:00:00+00:00")


def test_boulders_files_for_each_tag(shared_data):
    paths = sorted((shared_data / "exports").glob("*.CSV"))
    layout = replace(LAYOUT, signals={path.stem: Column(path.stem) for path in paths}, day_first=False)
    readings = listed(*read_archives(paths, layout))
    for path in paths:
        rows = list(csv.reader(path.read_text().splitlines()))[1:]
        assert [r.value for r in readings if r.signal == path.stem] == [float(row[2]) for row in rows]
    assert iso(readings[0].time) == "2020-05-03T19:29:37+00:00"


def test_a_value_is_not_held_past_the_end_of_its_own_export(tmp_path):
    (tmp_path / "a.csv").write_text(f"time,q,other\n{NOON},7,1\n{NOON + 120},,1\n")
    (tmp_path / "b.csv").write_text("time,t\n" + "".join(f"{NOON + 60 * n},1\n" for n in range(60)))
    archives = read_archives([tmp_path], replace(LAYOUT, signals={"q": Column("q", hold=60), "t": Column("t")}))
    assert [r.time - NOON for r in Stream(archives) if r.signal == "q"] == [0, 60, 120]
    assert "q ends at 2026-01-31T12:02" in next(early_end_notes(archives))


def test_two_series_of_one_field_in_an_annotated_csv_get_a_note(read):
    rows = [f",,{n % 2},{iso(NOON + n)},{n},Flow,plc,{n % 2}" for n in range(4)]
    (note,) = mixed_source_notes([read("\n".join([",result,table,_time,_value,_field,_measurement,lane", *rows]))])
    assert "lane=0" in note and "lane=1" in note


@pytest.mark.parametrize(
    ("text", "value", "quality"),
    [
        ("Time (UTC),Flow\n2026-01-31 12:00,1", 1, "good"),
        ('"Date Time, GMT-07:00",Flow\n2026-01-31 05:00,1', 1, "good"),
        ("Time (GMT Standard Time),Flow\n2026-01-31 13:00,1", 1, "good"),
        ("Date,Time,AM/PM,Flow\n1/31/2026,1:00,PM,1", 1, "good"),
        ("Time,Flow,Status\n2026-01-31 13:00,1,Bad", 1, "bad"),
        ("Time,Flow,Level,Quality\n2026-01-31 13:00,1,2,Bad", 1, "bad"),
        ("Time,Flow,Level,Status\n2026-01-31 13:00,1,2,Running", 1, "good"),
        ("Time,Parameter,Qualifier,Result\n2026-01-31 13:00,Flow,<,0.1", 0.05, "uncertain"),
    ],
)
def test_what_a_title_or_a_neighbouring_column_says_counts(read, text, value, quality):
    assert listed(read(text)) == [Reading(NOON, "q", value, quality)]


def test_a_whole_column_of_times_keeps_rising_when_summer_time_ends():
    cells = [f"25.10.2026 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    assert set(np.diff(parse_times(cells, ZONE, None))) == {1_800}
