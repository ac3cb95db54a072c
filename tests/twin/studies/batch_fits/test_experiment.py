import pytest

from connectors.errors import InputError
from twin.studies.batch_fits.experiment import read_experiment

SPELLINGS = {
    "hours by default": "t,s\n0,5.5\n0.5,4.25\n1.5,2\n",
    "no header": "0,5.5\n0.5,4.25\n1.5,2\n",
    "whole numbers": "min,ug/L\n0,5500\n30,4250\n90,2000\n",
    "spaces": "# time (min)  NH4 (mg/L)\n0  5.5\n30  4.25\n90  2\n",
    "comma and space": "0, 5.5\n0.5, 4.25\n1.5, 2\n",
    "decimal commas": "0;5,5\n0,5;4,25\n1,5;2,0\n",
    "decimal commas and spaces": "0 5,5\n0,5 4,25\n1,5 2,0\n",
    "minutes": "Zeit [min];NH4-N [mg N/l]\n0;5,5\n30;4,25\n90;2\n",
    "seconds": "t_s\to3_mg_l\n0\t5.5\n1800\t4.25\n5400\t2\n",
    "suffix": "time_min,cod_g_l\n0,0.0055\n30,0.00425\n90,0.002\n",
    "micrograms": "timeMin,O3 (µg/L)\n0,5500\n30,4250\n90,2000\n",
    "grams a cubic metre": "time (h),S (gO2 m-3)\n0,5.5\n0.5,4.25\n1.5,2\n",
    "row of units": "time,S\nmin,mg/L\n0,5.5\n30,4.25\n90,2\n",
    "title and remarks": "Run 7\nTemp,20,pH,7.2\n\ntime (min),S,remark\n0,5.5,dosed\n30,4.25,\n90,2,\n",
    "blank first reading": "time (min),S\nNA,NA\n-- dosed --\n0,5.5\n30,4.25\n90,2\n",
    "time second": "S,minutes\n5.5,0\n4.25,30\n2,90\n",
    "unsorted, with gaps": "t,s\n1.5,2\n1,n/a\n0,5.5\n0.5,4.25\n2,\n",
    "units in the cells": "t,s (g/L)\n0,5.5 mg/L\n0.5,4250 µg/L\n1.5,0.002\n",
    "pasted twice": "t,s\n0,5.5\n0.5,4.25\n1.5,2\nt,s\n0,5.5\n0.5,4.25\n1.5,2\n",
    "logger hours": "t,s\n1000,5.5\n1000.5,4.25\n1001.5,2\n",
    "clock past midnight": "time,s\n23:00:00,5.5\n23:30:00,4.25\n00:30:00,2\n",
    "stopwatch": "time (mm:ss),s\n0:00,5.5\n30:00,4.25\n90:00,2\n",
    "timestamps": "time,s\n01/02/2026 23:00,5.5\n01/02/2026 23:30,4.25\n01/03/2026 00:30,2\n",
    "date and clock": "Date,Time,DO\n2026-01-31,23:00,5.5\n2026-01-31,23:30,4.25\n2026-02-01,00:30,2\n",
}
MISTAKES = {
    "": "It is empty",
    "s\n5\n4\n3\n": "two columns",
    "t,a,b\n0,5,4\n1,4,3\n": "--column: 'a', 'b'",
    "time (ms),s\n0,5\n1,4\n": "unit of time is unclear",
    "time,s\n0:00,5\n0:30,4\n": "line 2: '0:00' may be hours or minutes",
    "t,s\n0,5\n1,4\n2,low\n": "line 4: 'low' is not a number",
    "t,s\n0,5\n1,4\n2,3 mM\n": "line 4: '3 mM' is not a number",
    "t,s\n0,5\n1,4\n<2,3\n": "line 4: '<2' is not a time",
    "t,s\n0,5\n1,-999\n2,3\n": "line 3: -999 is not a concentration",
    "t,s\n0,5\n1,4\n2,3\nmean,4\n": "line 5: 'mean' is not a time",
    "time (min),s\nn/a,5\n1,4\n2,3\n3,2\n": "line 2: 'n/a' is not a time",
    "t,s\n0,5\n1,4,5\n2,3\n": "line 3: has more values",
    "t,s\n0,5,5\n1,4,5\n2,3,5\n": "more values",
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "run.csv").write_text(text, encoding="utf-8")
        return read_experiment(tmp_path / "run.csv", **options)

    return read


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_hours_and_milligrams(read, spelling):
    experiment = read(SPELLINGS[spelling])
    assert experiment.times == pytest.approx([0, 0.5, 1.5])
    assert experiment.values == pytest.approx([5.5, 4.25, 2])
    assert experiment.unit == "mg/L"


@pytest.mark.parametrize("text", MISTAKES)
def test_a_doubtful_file_is_refused_with_the_place(read, text):
    with pytest.raises(InputError, match=f"run.csv.*{MISTAKES[text]}"):
        read(text)


def test_options_choose_the_column_and_the_unit_of_time(read):
    experiment = read("t,a (mM),b (mmol/L)\n6,5,4\n30,4,3\n30,4,2\n", column="B", time_unit="min")
    assert (experiment.times.tolist(), experiment.values.tolist()) == ([0.1, 0.5, 0.5], [4, 3, 2])
    assert (experiment.unit, experiment.notes) == ("mmol/L", [])
