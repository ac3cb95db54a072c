"""One run names every mistake in a plant file, and each only once."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.errors import InputError
from tests.lines import ADVISED, edited
from tests.plants import PLANT, ZURICH
from tests.sewers import DENMARK
from tests.twin.plant.test_sludge import MISTAKES
from twin.plant.sections import choices
from twin.processes.plant_file import parse_plant


def messages(text):
    with pytest.raises(InputError) as caught:
        parse_plant(text)
    return str(caught.value).splitlines()


# Each has the right text, the wrong text and its message, in the order of the file. None hides another.
INDEPENDENT = [
    ("simulated = true", 'timezone = "Berlin"', "timezone: .*Europe/Berlin"),
    ('tick = "15 min"', "tick = 15 min", 'not valid TOML: .* Write "15 min"'),
    ('flow = { unit = "m3/d"', 'flow = { unit = "Nm3/h"', "signals.flow.unit: .* no flow of air"),
    ('"degC", stale_after', '"degC", stale_afer', "signals.temperature.stale_afer: .* 'stale_after'"),
    ('no3 = { unit = "mg/L"', 'no3 = { unit = "mg P/L"', "signals.no3.unit: .* counts phosphorus"),
    ('do = { unit = "mg/L"', 'do = { duplicate = "do_2", unit = "mg/L"', "signals.do.duplicate: .* another signal"),
    ("return_flow =", "retrun_flow =", "retrun_flow: .* 'return_flow'"),
    ('waste_flow = "385 m3/d"', 'waste_flow = 385\nensemble = "no.json"', "waste_flow: 385 has no unit"),
    ("", "", "ensemble: .*no.json"),
    ('"tank_2", volume = "1000 m3"', '"tank_2", volume = "1000 m2"', r"tanks\[2\].volume: .* like m3"),
    ('source = "tank_5"', 'source = "tank5"', r"recycles\[1\].source: .* 'tank_5'"),
    ('cod = "381.19 mg/L"', 'cod = "381,19 mg/L"', "influent.cod: .* decimal point"),
    ('nh4 = "31.56 mg/L"', 'nh4 = "60 mg/L"', "influent.nh4: .* cannot exceed tkn"),
    ('at = "tank_4"', 'at = "tank_9"', r"sensors\[3\].at: 'tank_9' is not a tank"),
    ('signal = "mlss"', 'signal = "mls"', r"sensors\[4\].signal: there is no \[signals.mls\]"),
    (', delay = "1 d"', "", r"samples\[1\].delay: this key is missing"),
    ('signals = ["nh4"]', 'signals = ["no3"]', "ammonium.signals: .* do not add up"),
    ('limit = "23 mg/L"', "limit = 23", "nitrogen.limit: 23 has no unit"),
    ('weighting = "flow"', "samples = 5", 'nitrogen.samples: the statistic "mean" has no samples'),
]


def test_nineteen_mistakes_give_nineteen_messages_in_the_order_of_the_file():
    found = messages(edited(*(text for right, wrong, _ in INDEPENDENT for text in (right, wrong))))
    assert len(found) == len(INDEPENDENT), "\n".join(found)
    for message, (*_, expected) in zip(found, INDEPENDENT, strict=True):
        assert re.match(rf"plant.toml, line \d+: .*{expected}", message)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((old, new) for old, new, _ in MISTAKES if new != 'measures = "air"'),  # that has a wrong unit too
        ("[signals]", "[signal]"),
        ("tanks = [", "tank = ["),
        ('name = "tank_5"', 'nam = "tank_5"'),
        ('name = "tank_5"', 'name = "tank 5"'),
        ('\nnh4 = { unit = "mg/L"', '\nnh4 = { unit = "mgl"'),
        ('\nnh4 = { unit = "mg/L", stale_after = "45 min" }', '\nnh4 = "mg/L"'),
        ('measures = "nh4", at = "tank_5" }', 'measures = "ammonium", at = "tank_5" }'),
        ('cod = "381.19 mg/L"', 'BOD5 = "200 mg/L"'),
        ('cod = "381.19 mg/L"', "bod5 = 200"),
        ('cod = "381.19 mg/L"', 'toc = "120 mg/L"'),
        ('tkn = "54.4256 mg/L"', 'tn = "55 mg/L"'),
        ('window = "24 h"\nweighting', 'windw = "24 h"\nweighting'),
        ('statistic = "mean"\nwindow = "24 h"\nw', 'statistic = "average"\nwindow = "24 h"\nw'),
        ('kla = "84 1/d"', "kla = 84"),
        ('"55338 m3/d"', "55338 m3/d"),
        ('"55338 m3/d"', "“55338 m3/d”"),
        ("simulated = true", "simulated = true\nsimulated = false"),
        ("version = 1\n", ""),
        ("version = 1\n", "version = 2\nnovelty = 1\n"),
    ],
)
def test_one_mistake_gives_one_message(old, new):
    found = messages(edited(old, new, text=ADVISED))
    assert len(found) == 1, "\n".join(found)


def test_a_no_break_space_is_named():
    (message,) = messages(edited("version = 1", "version =\u00a01"))
    assert "line 4: is not valid TOML: it has a no-break space" in message


def test_mistakes_in_one_table_of_kinetics_and_in_a_contactor_are_all_named():
    kinetics = '\nkinetics = { mu_a = "1 mg/L", b_a = "-1 1/d", mu_x = "1 1/d" }\nsettler ='
    assert len(messages(edited("\nsettler =", kinetics))) == 3
    wrong = 'at = "chamber"', 'at = "chambre"', "tanks = 4", "tanks = 2.5", 'a.unit = "mg/L"', 'a.unit = "m3"'
    assert len(messages(edited(*wrong, text=PLANT))) == 3


FILES = [ADVISED, DENMARK, (ZURICH / "plant.toml").read_text(encoding="utf-8")]
VALUE = re.compile(r'(?<== )("[^"]*"|[\d.]+|\{[^{}]*\}|\[[^][]*\])')


@given(st.sampled_from(FILES), st.data())
def test_no_set_of_wrong_values_crashes_the_loader_or_is_refused_without_a_word(text, data):
    for _ in range(4):
        start, end = data.draw(st.sampled_from([match.span() for match in VALUE.finditer(text)]))
        text = text[:start] + data.draw(st.sampled_from(["0", '""', "[]", "{}", "[1]", "[{}]", "1 m"])) + text[end:]
    try:
        parse_plant(text)
    except InputError as error:
        assert str(error).startswith("plant.toml")


@pytest.mark.parametrize(
    ("given", "known"),
    [
        ("bod", "cod"),
        ("cbod", "bod5"),
        ("bod7", "bod5"),
        ("toc", "doc"),
        ("doc", "do"),
        ("scod", "cod"),
        ("cod_soluble", "cod_total"),
        ("tn", "tkn"),
        ("tn", "tin"),
        ("no2", "no3"),
        ("vss", "tss"),
        ("lab_tp", "lab_tn"),
        ("effluent_nh4", "effluent_no3"),
    ],
)
def test_one_substance_is_never_suggested_for_another(given, known):
    assert choices(given, [known]) == f"Choose from: {known}"


@pytest.mark.parametrize(("given", "meant"), [("ammonium", "nh4"), ("NH4-N", "nh4"), ("CSB", "cod"), ("tkm", "tkn")])
def test_another_name_for_the_same_substance_is_suggested(given, meant):
    assert choices(given, ["cod", "tkn", "nh4", "tss"]) == f"Did you mean {meant!r}?"


@pytest.mark.parametrize(("key", "advice"), [("tn", "includes nitrate"), ("TOC", "is not COD"), ("vss", "only a part")])
def test_an_analysis_that_the_influent_does_not_take_gets_advice(key, advice):
    (message,) = messages(edited("influent = {", f'influent = {{ {key} = "50 mg/L",'))
    assert advice in message
