"""Quality columns under any title: understood, reported, or named in the plant file."""

import pytest

from connectors.errors import InputError
from tests.connectors.exports import draft, read, table


@pytest.mark.parametrize(
    ("titles", "good", "bad"),
    [
        ("NH4,NO3,NH4_flag", "1.5,2.5,", "1.5,2.5,bad"),
        ("NH4 (mg/L),NO3,QC NH4", "1.5,2.5,Pass", "1.5,2.5,Fail"),
        ("NH4,NO3,NH4.QualityCode", "1.5,2.5,192", "1.5,2.5,Bad"),
        ("NH4,NO3,Data Quality", "1.5,2.5,Good", "1.5,2.5,Invalid"),
        ("NH4,NO3,IsValid", "1.5,2.5,1", "1.5,2.5,0"),
        ("NH4,NO3,Good", "1.5,2.5,True", "1.5,2.5,False"),
        ("NH4,NO3,Status", "1.5,2.5,Good", "1.5,2.5,Bad"),
        ("NO3,Quality,NH4,Quality", "1.5,Bad,2.5,Good", "1.5,Good,2.5,Bad"),
        ("NO3,Flag,NH4,Flag", "1.5,Error,2.5,OK", "1.5,OK,2.5,Error"),
        ("NH4,Bewertung", "1.5,gut", "1.5,schlecht"),
        ("NH4,Sensor state", "1.5,OK", "1.5,Maintenance"),
        ("Tag,Value,Q", "NH4,1.5,Good", "NH4,1.5,Bad"),
        ("Tag,Value,QUALITY_FLAG", "NH4,1.5,ok", "NH4,1.5,fault"),
        ("Tag,Value,Quality,Status", "NH4,1.5,192,OK", "NH4,1.5,192,Failure"),
    ],
)
def test_a_flag_is_recognised_by_its_title_or_its_cells(titles, good, bad, tmp_path):
    found = read(tmp_path, table(titles, good, bad, good))
    assert found.qualities == ["good", "bad", "good"]
    assert "marks 1 of 3 readings as bad" in found.said and "may hold" not in found.said


@pytest.mark.parametrize(
    ("titles", "good", "doubtful"),
    [
        ("Tag,Value,Questionable,Substituted", "NH4,1.5,False,False", "NH4,1.5,True,False"),
        ("NH4,NH4_cd", "1.5,A:[91]", "1.5,P:e"),
        ("NH4,NH4 Qualifier", "1.5,", "1.5,<"),
    ],
)
def test_a_flag_may_make_a_reading_uncertain(titles, good, doubtful, tmp_path):
    assert read(tmp_path, table(titles, good, doubtful)).qualities == ["good", "uncertain"]


@pytest.mark.parametrize(
    ("titles", "row", "cell"),
    [
        ("NH4,NO3,Flag", "1.5,2.5", "4"),
        ("NH4,NO3,Status", "1.5,2.5", "Failure"),
        ("NH4,NO3,Analyser 2 status", "1.5,2.5", "Bad"),
        ("NH4,NO3,F_NH4", "1.5,2.5", "<-3> [GIM]"),
        ("NH4,NH4_cd", "1.5", "Eqp"),
        ("NH4,ErrorCode", "1.5", "17"),
        ("Parameter,Result,Qualifier", "NH4,1.5", "U"),
        ("Tag,Value,qc", "NH4,1.5", "0"),
        ("Tag,Value,Q", "NH4,1.5", "0"),
        ("NH4,NO3,Remark", "1.5,2.5", "bad"),
    ],
)
def test_a_flag_that_is_not_understood_is_reported(titles, row, cell, tmp_path):
    text = table(titles, f"{row},", f"{row},{cell}")
    found = read(tmp_path, text)
    assert found.qualities == ["good", "good"]
    assert f"{titles.split(',')[-1]!r} may hold quality flags (1 × {cell!r})" in found.said
    assert read(tmp_path, text, archive='quality = "ignore"').said == ""


@pytest.mark.parametrize("titles", ["NH4,Cd", "NH4,Q", "NH4,Water quality index", "NH4,Standard error"])
def test_a_measurement_is_not_a_flag(titles, tmp_path):
    assert read(tmp_path, table(titles, "1.5,0.2", "1.6,7")).said == ""
    assert len(draft(tmp_path, table(titles, "1.5,0.2", "1.6,7"))[1]) == 2


@pytest.mark.parametrize(("good", "other"), [("G", "B"), ("Good", "Comm Failure")])
def test_flags_under_a_title_that_says_nothing_are_reported(good, other, tmp_path):
    found = read(tmp_path, table("NH4,NO3,X1", f"1.5,2,{good}", f"1.5,2,{other}"))
    assert "'X1' may hold quality flags" in found.said and f"1 × {other!r}" in found.said


def test_an_estimate_in_whole_numbers_is_not_a_flag(tmp_path):
    assert list(draft(tmp_path, table("Flow,Estimated flow", "700,690", "710,720"))[1]) == ["flow", "estimated_flow"]


def test_an_unknown_encoding_is_refused(tmp_path):
    with pytest.raises(InputError, match="'klingon' is no known encoding"):
        read(tmp_path, table("NH4", "1"), archive='encoding = "klingon"')


def test_the_flag_of_another_column_does_not_count(tmp_path):
    found = read(tmp_path, table("NH4,NO3,NO3_flag", "1.5,2.5,Bad", "1.5,2.5,7"))
    assert (found.qualities, found.said) == (["good", "good"], "")


@pytest.mark.parametrize(
    ("signal", "archive"),
    [
        ("", 'quality_column = "Z9"\ngood_values = [0, "ok"]'),
        ('quality_column = "Z9"', 'good_values = [0, "ok"]'),
    ],
)
def test_the_plant_file_names_a_quality_column_and_its_good_values(signal, archive, tmp_path):
    text = table("NH4,NO3,Z9", "1,2,0.0", "1,2,9", "1,2,OK", "1,2,")
    assert read(tmp_path, text, signal=signal, archive=archive).qualities == ["good", "bad", "good", "bad"]
    with pytest.raises(InputError, match=r"has a column 'Z9'\. Correct quality_column"):
        read(tmp_path, text.replace("Z9", "Z8"), signal=signal, archive=archive)


def test_a_convention_applies_to_a_flag_under_any_title(tmp_path):
    found = read(tmp_path, table("Tag,Value,qc", "NH4,1,192", "NH4,1,64", "NH4,1,0"), archive='quality = "opc-da"')
    assert found.qualities == ["good", "uncertain", "bad"]


def test_flags_are_not_drafted_but_a_pumps_status_is(tmp_path):
    text = table("NH4,NH4_QC,Flow,Pump 1 status,Flag", "1.5,0,700,1,0", "1.6,4,710,0,1")
    assert list(draft(tmp_path, text)[1]) == ["nh4", "flow", "pump_1_status"]


@pytest.mark.parametrize(
    ("signal", "archive", "note"),
    [
        ("", 'quality = "opc-da"', "quality under [archive] had no effect"),
        ("", "good_values = [1]", "good_values under [archive] had no effect"),
        ("", 'tag_column = "Site"', "tag_column under [archive] had no effect"),
        ("", 'value_column = "Mean"', "value_column under [archive] had no effect"),
        ("", '[archive.influx]\nmeasurement = "m"', "[archive.influx] and series had no effect"),
        ('series = { field = "f" }', "", "[archive.influx] and series had no effect"),
    ],
)
def test_a_setting_without_effect_is_reported(signal, archive, note, tmp_path):
    assert note in read(tmp_path, table("NH4,NO3", "1,2"), signal=signal, archive=archive).said


@pytest.mark.parametrize(
    "archive", ['quality = "wincc"\ngood_values = [1]', 'quality = "ignore"\nquality_column = "Z"']
)
def test_settings_that_exclude_each_other_are_refused(archive, tmp_path):
    with pytest.raises(InputError, match="Keep one of the two"):
        read(tmp_path, table("NH4", "1"), archive=archive)


@pytest.mark.parametrize(("title", "good", "bad"), [("Gueltig", "ja", "nein"), ("Mode", "Measuring", "Calibration")])
def test_a_flag_in_other_words_is_not_ignored(title, good, bad, tmp_path):
    found = read(tmp_path, table(f"NH4,{title}", f"1.5,{good}", f"0,{bad}"))
    assert repr(title) in found.said
