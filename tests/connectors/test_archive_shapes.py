"""Headers among notes or in two rows, and long tables under any titles."""

import pytest

from connectors.errors import InputError
from tests.connectors.exports import draft, outcome, plant_file, read, table

DATA = "2026-01-20 12:00,1.5,7\n2026-01-20 12:05,1.6,8\n"
TOA5 = '"TOA5","Inlet","CR1000","123"\n"TIMESTAMP","RECORD","NH4","Batt"\n"TS","RN","mg/L","Volts"\n"","","Avg","Min"\n'


@pytest.mark.parametrize(
    "above",
    [
        "Name,Value\nSite,North\nSerial,123\n",
        "Parameter,Value,Unit\nInterval,5,min\n",
        "Date,Note\n2026-01-19 08:00,Cleaned\n2026-01-19 09:00,Started\n2026-01-19 10:00,Checked\n",
        "Date,Slope\n2026-01-19 08:00,1.02\n",
        "Sensor,Serial,Firmware,Calibrated\nNH4,123,1.2,\nNO3,124,1.2,\n",
        "Exported,2026-01-21 09:00,by,admin\n",
        pytest.param("# A note\n" * 300, id="300 notes"),
    ],
)
def test_notes_and_small_tables_above_the_data_are_skipped(above, tmp_path):
    text = f"{above}Time,NH4,NO3\n{DATA}"
    found = read(tmp_path, text)
    assert (found.values(), found.said) == ([1.5, 1.6], "")
    assert draft(tmp_path, text)[1] == {"nh4": [1.5, 1.6], "no3": [7, 8]}


@pytest.mark.parametrize("formats", ["20d,14n,14n", "datetime,float,float", "%Y-%m-%d %H:%M,0.00,0.00"])
def test_a_row_of_column_formats_is_skipped(formats, tmp_path):
    text = f"Time,NH4,NO3\n{formats}\n{DATA}"
    found = read(tmp_path, text)
    assert (found.values(), found.said) == ([1.5, 1.6], "")
    assert draft(tmp_path, text)[1] == {"nh4": [1.5, 1.6], "no3": [7, 8]}


def test_serial_numbers_above_distinct_titles_are_no_part_of_their_names(tmp_path):
    assert list(draft(tmp_path, f",21A1,21A2\nTime,NH4,NO3\n{DATA}")[1]) == ["nh4", "no3"]


def test_a_campbell_logger_has_titles_units_and_statistics(tmp_path):
    text = TOA5 + '"2026-01-20 12:00:00",0,1.5,12.1\n"2026-01-20 12:05:00",1,1.6,12.2\n'
    found = read(tmp_path, text)
    assert (found.values(), found.said) == ([1.5, 1.6], "")
    plant, values = draft(tmp_path, text)
    assert (values["nh4"], plant["signals"]["nh4"]["unit"]) == ([1.5, 1.6], "mg/L")


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("Time,COD,\n,Max,Mean", "COD Mean"),
        ("Time,COD,COD\n,Max,Mean", "COD Mean"),
        (",COD (mg/L),\nTime,Max,Mean", "COD Mean"),
        ("Time,COD (mg/L),\n,Max,Mean", "COD (mg/L) Mean"),
        ("Time,COD,\n,Max,Mean\n,mg/L,mg/L", "COD Mean"),
        (",Influent,Effluent\nTime,COD,COD", "Effluent COD"),
    ],
)
def test_a_column_under_two_header_rows_is_named_by_both(header, column, tmp_path):
    found = read(tmp_path, f"{header}\n{DATA}", column)
    assert (found.values(), found.said) == ([7, 8], "")
    assert list(draft(tmp_path, f"{header}\n{DATA}")[1].values()) == [[1.5, 1.6], [7, 8]]


def test_the_upper_title_alone_says_which_column_it_gave(tmp_path):
    assert (
        "read from 'Max', the first column under 'COD'" in read(tmp_path, f"Time,COD,\n,Max,Mean\n{DATA}", "COD").said
    )


def test_the_unit_in_an_upper_title_is_compared(tmp_path):
    with pytest.raises(InputError, match="in g/L, but"):
        read(tmp_path, f"Time,COD (g/L),\n,Max,Mean\n{DATA}", "COD Mean")


def test_a_second_table_with_its_columns_exchanged_is_not_read_as_the_first(tmp_path):
    with pytest.raises(InputError, match="line 4: a table with other columns starts"):
        read(tmp_path, f"Time,NH4,NO3\n{DATA}Time,NO3,NH4\n{DATA}")


def test_columns_that_cannot_be_read_are_left_out_of_a_draft(tmp_path):
    text = table("NH4,Spare,Spare,Mixed", "1.5,1,2,0.5", '1.6,3,4,"0,5"')
    assert read(tmp_path, text).values() == [1.5, 1.6]
    assert draft(tmp_path, text)[1] == {"nh4": [1.5, 1.6]}


@pytest.mark.parametrize(
    ("titles", "first", "second"),
    [
        ("Data Source,Value", "AIT301.PV", "FIT101.PV"),
        ("Xyz,Wert", "Ammonium", "Zulauf"),
        ("Xyz,Measurement", "Ammonium", "Zulauf"),
        ("Xyz,Abc", "AIT_301", "FIT_101"),
        ("Xyz,Value", "10AT301", "10FT101"),
        ("Channel,Value", "1", "2"),
        ("DataPointId,Value", "4711", "4712"),
        ("Tag,Messung", "Ammonium", "Zulauf"),
    ],
)
def test_the_tags_of_a_long_table_are_never_merged(titles, first, second, tmp_path):
    text = table(titles, f"{first},1.5", f"{second},710", f"{first},1.6", f"{second},720")
    assert list(draft(tmp_path, text)[1].values()) == [[1.5, 1.6], [710, 720]]
    title = titles.split(",")[0]
    with pytest.raises(InputError, match=f'set tag_column = "{title}"'):
        read(tmp_path, text, first)
    assert read(tmp_path, text, first, archive=f'tag_column = "{title}"').values() == [1.5, 1.6]


def test_a_tag_that_first_occurs_far_down_is_found(tmp_path):
    rows = [f"{tag},{1_768_906_800 + 60 * n},{n}\n" for tag in ("inlet", "outlet") for n in range(150)]
    values = draft(tmp_path, "Xyz,Time,Value\n" + "".join(rows))[1]
    assert values == {"inlet": list(range(150)), "outlet": list(range(150))}


def test_a_signal_that_mixes_tags_is_reported(tmp_path):
    assert 'tag_column = "Source"' in read(tmp_path, table("Source,Value", "A,1", "B,700"), "Value").said


@pytest.mark.parametrize(
    "text",
    [
        "Time,Sample point,Parameter,Result\n{0},In,NH4,30\n{0},Out,NH4,1\n{0},In,NO3,2\n{0},Out,NO3,9\n",
        "Time,Sample point,NH4,NO3\n{0},In,30,2\n{0},Out,1,9\n",
        "Time,Xyz,NH4,NO3\n{0},In,30,2\n{0},Out,1,9\n",
    ],
)
def test_sampling_places_in_one_table_are_kept_apart(text, tmp_path):
    text = text.format("2026-01-20 12:00")
    title = text.split(",")[1]
    assert draft(tmp_path, text)[1] == {"in_nh4": [30], "out_nh4": [1], "in_no3": [2], "out_no3": [9]}
    assert f'where = {{ "{title}" = "In" }}' in read(tmp_path, text).said
    found = read(tmp_path, text, signal=f'where = {{ "{title}" = "out" }}')
    assert (found.values(), found.said) == ([1], "")
    with pytest.raises(InputError, match="no row with the cells that where"):
        read(tmp_path, text, signal=f'where = {{ "{title}" = "Mid" }}')


def test_a_table_without_times_in_a_folder_is_reported_and_the_others_are_read(tmp_path):
    (folder := tmp_path / "exports").mkdir()
    (folder / "a.csv").write_text(table("NH4", "1.5"))
    (folder / "limits.csv").write_text("Season,NH4\nWinter,4\n")
    found = outcome(plant_file(tmp_path), folder)
    assert found.values() == [1.5] and "limits.csv: no column holds times" in found.said


def test_remarks_do_not_split_a_signal(tmp_path):
    text = table("NH4,Sky,Analyst", "1.5,clear,Ann", "1.6,cloudy,Bob")
    assert (draft(tmp_path, text)[1], read(tmp_path, text).said) == ({"nh4": [1.5, 1.6]}, "")
