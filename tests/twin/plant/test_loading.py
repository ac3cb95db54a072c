import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.errors import InputError
from tests.plants import PLANT, TABLES, ZURICH
from twin.plant import fields
from twin.processes.plant_file import load_plant, parse_plant
from twin.processes.sludge.section.ensemble import read_ensemble


@pytest.mark.parametrize(
    ("measure", "text", "expected"),
    [
        (fields.FLOW, "12 MGD", 12e6 * 3.785411784e-3 / 24),
        (fields.FLOW, "100 gpm", 22.712470704),
        (fields.FLOW, "0.3 L/min", 0.018),
        (fields.FLOW, "24000 m³/d", 1000),
        (fields.VOLUME, "1000 ft3", 28.316846592),
        (fields.TEMPERATURE, "41 degF", 5),
        (fields.TEMPERATURE, "5°C", 5),
        (fields.DECAY, "0.05 1/min", 3),
        (fields.DECAY, "2 /h", 2),
        (fields.RESIDUAL, "450 ug/L", 0.45),
        (fields.SHARE, "90 %", 0.9),
    ],
)
def test_units_are_converted(measure, text, expected):
    assert measure.exact(text) == pytest.approx(expected)


def test_a_spread_is_scaled_but_not_shifted():
    value = fields.TEMPERATURE.parse("normal(50, 9) degF")
    assert (value.a, value.b) == pytest.approx((10, 5))


def test_draws_stay_physical_and_discrete_values_are_equally_likely():
    grid = (np.arange(1000) + 0.5) / 1000
    assert fields.FLOW.parse("normal(10, 50) m3/h").quantile(grid).min() > 0
    values, counts = np.unique(fields.TANKS.parse("discrete(4, 8)").quantile(grid), return_counts=True)
    assert (list(values), set(counts)) == ([4, 5, 6, 7, 8], {200})


@pytest.mark.parametrize(
    ("right", "wrong", "place", "mend"),
    [
        ('volume = "500 m3"', 'volum = "500 m3"', "chambers[1].volum", "Did you mean 'volume'?"),
        ('volume = "500 m3"', "volume = 500", "chambers[1].volume", 'Write it as "500 m3"'),
        ('volume = "500 m3"', 'volume = "500 m2"', "chambers[1].volume", "a unit like m3"),
        ('volume = "500 m3"', 'volume = "500 buckets"', "chambers[1].volume", "not a known unit"),
        ('volume = "500 m3"', 'volume = "1,500 m3"', "chambers[1].volume", "no thousands mark"),
        ('volume = "500 m3"', 'volume = "-5 m3"', "chambers[1].volume", "above zero"),
        ('volume = "500 m3"', 'volume = "uniform(5, 4) m3"', "chambers[1].volume", "low end first"),
        ("tanks = 4", "tanks = 2.5", "chambers[1].tanks", "whole number"),
        ('at = "chamber"', 'at = "chambre"', "electrodes[2].at", "Did you mean 'chamber'?"),
        ('signal = "b"', 'signal = "a"', "electrodes[2].signal", "another role"),
        ('{ signal = "flow" }', '{ signal = "flows" }', "flow.signal", "Did you mean 'flow'?"),
        ('{ signal = "flow" }', '{ sensor = "flow" }', "flow.sensor", "not known here"),
        ('flow.unit = "m3/h"', 'flow.unit = "mg/L"', "signals.flow.unit", "a unit like m3/h"),
        ('b.unit = "mg/L"', 'b = { unit = "mg/L", topic = "works/#/b" }', "signals.b.topic", "whole level"),
        ("{ log = 0.5 }", "{ log = 0.5, confidence = 90 }", "crypto.confidence", "at most 0.999"),
        ('name = "works"', 'name = "a/b"', "name", "letters, digits"),
        ('name = "works"', 'timezone = "Zurich"\nname = "works"', "timezone", "'Europe/Zurich'"),
        ("version = 1", "version = 2", "version", "Upgrade"),
    ],
)
def test_a_mistake_gets_its_line_its_key_and_the_mend(right, wrong, place, mend):
    with pytest.raises(InputError) as caught:
        parse_plant(PLANT.replace(right, wrong, 1))
    line = PLANT[: PLANT.index(right)].count("\n") + 1
    assert re.match(rf"plant.toml, line {line}: \S*{re.escape(place)}: .*{re.escape(mend)}", str(caught.value))


def test_a_contactor_needs_some_evidence_on_decay():
    with pytest.raises(InputError, match="nothing tells the twin how fast ozone decays"):
        parse_plant(PLANT.replace('at = "chamber"', 'at = "inlet"'))


def test_experiments_may_come_from_a_table_beside_the_plant_file(tmp_path, zurich):
    shutil.copy(TABLES / "lab_rate_constants.csv", tmp_path / "lab.csv")
    text = (ZURICH / "plant.toml").read_text()
    (tmp_path / "plant.toml").write_text(text[: text.index("experiments = [")] + 'experiments = "lab.csv"', "utf-16")
    assert load_plant(tmp_path / "plant.toml") == zurich


def test_experiments_that_cannot_separate_the_factors_are_refused():
    with pytest.raises(InputError, match="must each vary"):
        parse_plant(re.sub(r"temperature = \d+,", "temperature = 20,", (ZURICH / "plant.toml").read_text()))


VALUES = [
    "1",
    "-1",
    "nan",
    "true",
    "[]",
    "[1]",
    "{}",
    '""',
    '"1e999 m3"',
    '"0 s"',
    '"normal(1,2)"',
    "2020-01-01",
    '"5 /"',
]


@given(st.sampled_from([line for line in PLANT.splitlines() if " = " in line]), st.sampled_from(VALUES) | st.text())
def test_no_value_crashes_the_loader(line, value):
    try:
        plant = parse_plant(PLANT.replace(line, f"{line.split(' = ')[0]} = {value}", 1))
    except InputError as error:
        assert str(error).startswith("plant.toml")
    else:
        assert plant.ozone


ABSURD = {
    "lists": ("x = " + "[" * 1_000 + "]" * 1_000, "nested more than 20 deep"),
    "tables": ("x = " + "{a = " * 1_000 + "1" + "}" * 1_000, "nested more than 20 deep"),
    "key": ("a." * 20_000 + "a = 1", "a key has more than 20 parts"),
    "quoted key": ('"a" . ' * 20_000 + "a = 1", "a key has more than 20 parts"),
    "section": ("[" + "a." * 20_000 + "a]", "a key has more than 20 parts"),
    "number": ("seed = " + "9" * 5_000, "longer than 300 characters"),
    "unit": ('signals.x.unit = "' + "m*" * 3_000 + 'm"', "is not a known unit"),
}


@pytest.mark.parametrize("kind", ABSURD)
def test_a_file_that_would_overwhelm_the_parser_is_refused_with_its_line(kind):
    statement, message = ABSURD[kind]
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        parse_plant(f'version = 1\nname = "works"\n{statement}\n')


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_brackets_and_dots_in_text_and_comments_are_no_nesting(quote):
    text = "[{." * 50
    assert parse_plant(f"description = {quote}{text}{quote}  # {text}\n{PLANT}").description == text


def test_a_mistake_after_many_lines_and_a_text_of_several_is_placed():
    with pytest.raises(InputError, match="line 20005: sede"):
        parse_plant(
            'version = 1\ndescription = """a\nb \\""" ["""\nname = "works"\n' + "# a remark\n" * 20_000 + "sede = 1"
        )


@pytest.mark.parametrize("depth", [500, 100_000])
def test_a_deeply_nested_json_file_is_refused_in_words(tmp_path, depth):
    (tmp_path / "sets.json").write_text('{"version": 1, "weights": ' + "[" * depth + "]" * depth + "}")
    with pytest.raises(InputError, match="is damaged"):
        read_ensemble(tmp_path / "sets.json")
