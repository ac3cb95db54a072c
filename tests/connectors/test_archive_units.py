"""Units wherever an export states them."""

import pytest

from connectors.errors import InputError
from tests.connectors.exports import draft, outcome, plant_file, read, table


@pytest.mark.parametrize(
    ("cells", "unit", "column_unit", "expected"),
    [
        (["1.20 m", "950 mm"], "m", None, [1.2, 0.95]),
        (["1.20 m", "950 mm"], "m", "m", [1.2, 0.95]),
        (["1.20 m", "950 mm"], "cm", "mm", [120, 95]),
        (["1.20", "950 mm"], "cm", "m", [120, 95]),
        (["0", "950 mm"], "m", None, [0, 0.95]),
        (["950", "1.2 K", "1.3 k", "1.4k", "2.5 Mil"], "m3/d", None, [950, 1200, 1300, 1400, 2.5e6]),
        (["950", "1.2 K"], "m3/h", "L/s", [3420, 4320]),
        (["950 gpm", "1.2 K gpm"], "gpm", None, [950, 1200]),
        (["950 W", "1.2 kW"], "kW", None, [0.95, 1.2]),
        (["283.15 K", "50 °F", "10 °C"], "degC", None, [10, 10, 10]),
    ],
)
def test_each_cell_is_converted_from_its_own_unit(cells, unit, column_unit, expected, tmp_path):
    setting = f'column_unit = "{column_unit}"' if column_unit else ""
    assert read(tmp_path, table("X", *cells), "X", unit, setting).values() == expected


@pytest.mark.parametrize("setting", ["", 'column_unit = "mg/L"'])
@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("Parameter,Result,Units", "NH4,{}"),
        ("NH4,Unit", "{}"),
        ("Tag,Value,Xyz", "NH4,{}"),
        ("NH4,MeasureUnitCode", "{}"),
        ("NO3,NH4,NH4 unit", "7,{}"),
    ],
)
def test_each_row_is_converted_from_the_unit_beside_it(titles, row, setting, tmp_path):
    text = table(titles, row.format("1.5,MG/L"), row.format("800,UG/L"), row.format("<100,µg/l"))
    found = read(tmp_path, text, signal=setting)
    assert (found.values(), found.values(quality="uncertain")) == ([1.5, 0.8], [0.05])


@pytest.mark.parametrize(
    ("cells", "unit", "setting", "message"),
    [
        (["960", "950 mm"], "m", "", "others without a unit"),
        (["950 m³/h", "1.2 km³/h"], "m3/h", "", "prefix may or may not"),
        (["1.2", "950 m"], "mg/L", "", "in m, but"),
        (["1.2", "950 m"], "mg/L", 'column_unit = "mg/L"', "several units"),
        (["1.2", "0.1 M"], "mg/L", "", "in M, but"),
        (["1.2 m", "950 mm"], "m", 'column_unit = "ft"', "several units"),
    ],
)
def test_units_that_leave_a_doubt_are_refused(cells, unit, setting, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table("X", *cells), "X", unit, setting)


def test_the_a_in_a_column_of_process_units_is_not_read_as_amperes(tmp_path):
    assert read(tmp_path, table("NO3,NH4,Unit", "7,1.5,A", "7,1.6,A")).values() == [1.5, 1.6]


def test_column_unit_corrects_one_wrong_label_but_not_units_that_vary_between_files(tmp_path):
    found = read(tmp_path, table("X", "3 mg/L", "4 mg/L"), "X", "mg/L", 'column_unit = "g/L"')
    assert found.values() == [3000, 4000] and "every row says 'mg/L'" in found.said
    (tmp_path / "b.csv").write_text(table("X", "5 g/L"))
    with pytest.raises(InputError, match="Remove column_unit"):
        outcome(plant_file(tmp_path, "X", "mg/L", 'column_unit = "g/L"'), tmp_path / "a.csv", tmp_path / "b.csv")


@pytest.mark.parametrize(
    ("title", "stated", "other"),
    [
        ("Flow_m3h", "m3/h", "L/s"),
        ("flow_m3_per_d_avg", "m3/d", "m3/h"),
        ("Flow l/s", "L/s", "m3/h"),
        ("AB3.DO.mg.L", "mg/L", "g/L"),
        ("SpCond µS/cm", "uS/cm", "mS/cm"),
        ("Temp °F", "degF", "degC"),
        ("Temp (deg F)", "degF", "degC"),
        ("NH4-N [mg/l] tank 2", "mg/L", "ug/L"),
    ],
)
def test_a_unit_anywhere_in_a_title_is_compared_and_drafted(title, stated, other, tmp_path):
    text = table(title, "5", "6")
    found = read(tmp_path, text, title, stated)
    assert (found.values(), found.said) == ([5, 6], "")
    with pytest.raises(InputError, match="but the plant file has x in"):
        read(tmp_path, text, title, other)
    (signal,) = draft(tmp_path, text)[0]["signals"].values()
    assert read(tmp_path, text, title, stated, f'column_unit = "{signal["unit"]}"').values() == [5, 6]


@pytest.mark.parametrize(
    ("text", "column", "unit", "suggested"),
    [
        (table("Temp_F", "5"), "Temp_F", "degC", "degF"),
        (table("Rain_in", "5"), "Rain_in", "mm", "in"),
        (table("ODO % sat", "5"), "ODO % sat", "mg/L", "%"),
        ("Unit:,L/s\n" + table("Flow", "5"), "Flow", "m3/h", "L/s"),
        ("# Flow in L/s\n" + table("Flow,pH", "5,7"), "Flow", "m3/h", "L/s"),
        (",L/s,mg/L\n" + table("Flow,NH4", "5,7"), "Flow", "m3/h", "L/s"),
        ("#  101   00045   Precipitation, total, inches\n" + table("101_00045", "5"), "101_00045", "mm", "inches"),
    ],
)
def test_what_may_be_another_unit_is_named(text, column, unit, suggested, tmp_path):
    found = read(tmp_path, text, column, unit)
    assert found.values() == [5]
    assert f"suggests that it is in {suggested}." in found.said


@pytest.mark.parametrize("title", ["NH4_in", "NH4 tank F", "NH4 S/N 12", "NH4_min", "NH4 A/B", "Plant/Tank/NH4"])
def test_a_part_of_a_name_is_not_a_unit(title, tmp_path):
    assert read(tmp_path, table(title, "5"), title).said == ""


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("TP µg P/L", "mg/L"),
        ("NH4 ug N/L", "mg/L"),
        ("TP_ugP_L", "mg/L"),
        ("NO3 mg NO3/L", "mg N/L"),
        ("NO3 mg/L as NO3", "mg N/L"),
        ("NO3 (mg/L) as NO3", "mg N/L"),
        ("Air_Nm3_min", "Nm3/h"),
    ],
)
def test_a_trade_unit_of_another_scale_is_found_in_a_title_without_brackets(title, unit, tmp_path):
    with pytest.raises(InputError, match="set column_unit"):
        read(tmp_path, table(title, "15"), title, unit)


def test_a_cell_with_another_prefix_refers_to_the_substance_of_column_unit(tmp_path):
    found = read(tmp_path, table("NH4", "10 mg/L", "900 ug/L"), signal='column_unit = "mg NH4/L"')
    assert found.values() == pytest.approx([10 * 14.007 / 18.039, 0.9 * 14.007 / 18.039])


@pytest.mark.parametrize(("title", "cell"), [("Lab (mg BOD/L)", "200"), ("Lab", "200 mg BOD5/L"), ("Lab mg N/L", "9")])
def test_a_unit_of_another_substance_is_refused(title, cell, tmp_path):
    (tmp_path / "a.csv").write_text(table(title, cell))
    (tmp_path / "plant.toml").write_text(
        f'version = 1\nname = "w"\nsignals.cod = {{ unit = "mg/L", column = "{title}" }}'
    )
    with pytest.raises(InputError, match="counts something else than cod"):
        outcome(tmp_path / "plant.toml", tmp_path / "a.csv")
