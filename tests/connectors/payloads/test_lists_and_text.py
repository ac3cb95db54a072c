"""Lists of samples, and numbers inside text."""

import pytest

from tests.connectors.payloads.rig import NOON, Rig

T0, T1 = NOON, NOON + 1
BOTH = [(0, "a", 1, "good"), (1, "a", 2, "good")]
SECOND_BAD = [(0, "a", 1, "good"), (1, "a", 2, "bad")]


@pytest.mark.parametrize(
    ("keys", "payload", "expected"),
    [
        ('value_path = "r[*].v"', {"r": [{"t": T0, "v": 1}, {"t": T1, "v": 2, "q": False}]}, SECOND_BAD),
        ('value_path = "r[*]"', {"ts": T0 - 5, "r": [{"t": T0, "v": 1}, {"t": T1, "v": 2}]}, BOTH),
        ('value_path = "r[*].v"', {"r": {"t": T0, "v": 1}}, BOTH[:1]),
        ('value_path = "[*].values.x"', [{"ts": T0, "values": {"x": 1}}, {"ts": T1, "values": {"x": 2}}], BOTH),
        (
            'value_path = "b[*].r[*].x"',
            {"b": [{"ts": T0, "r": [{"x": 1}, {"y": 5}]}, {"quality": "Bad", "r": [{"ts": T1, "x": 2}]}]},
            SECOND_BAD,
        ),
        ('value_path = "r[*].v"', {"r": [{"id": 7, "t": T0, "v": 1}, {"id": 8, "t": T1, "v": 2}]}, BOTH),
        (
            'value_path = "b[*].r[*].v", quality_codes = "opc-da"',
            {"b": [{"q": 192, "r": [{"t": T0, "v": 1}]}, {"q": 0, "r": [{"t": T1, "v": 2}]}]},
            SECOND_BAD,
        ),
        ('value_path = "r[*][1]", time_path = "r[*][0]"', {"r": [[T0, 1], [T1, 2]]}, BOTH),
        ('value_path = "r[*].x", time_path = "when"', {"r": [{"when": T0, "x": 1}, {"when": T1, "x": 2}]}, BOTH),
        (
            'value_path = "x[*]", time_path = "when[*]", quality_path = "ok[*]", quality_codes = "opc-da"',
            {"x": [1, 2], "when": [T0, T1], "ok": [192, 0]},
            SECOND_BAD,
        ),
        (
            'value_path = "s[name=A].x[*]", time_path = "when[*]"',
            {"s": [{"name": "B", "x": [8, 9]}, {"name": "A", "x": [1, 2]}], "when": [T0, T1]},
            BOTH,
        ),
        (
            'value_path = "b[*].x[*]", time_path = "b[*].when[*]"',
            {"b": [{"x": [1], "when": [T0]}, {"x": [2], "when": [T1]}]},
            BOTH,
        ),
        (
            'value_path = "r[*].x", time_path = "r[*].when"',
            {"r": [{"when": T0, "x": 1}, {"when": T0 - 5}, {"when": T1, "x": 2}]},
            BOTH,
        ),
        (
            'tag = "A", value_path = "r[*].data"',
            {"r": [{"name": n, "ts": t, "data": f"[{v}]"} for n, t, v in (("A", T0, 1), ("B", T0, 9), ("A", T1, 2))]},
            BOTH,
        ),
    ],
    ids=str,
)
def test_each_sample_of_a_list_has_its_own_time_and_quality(keys, payload, expected):
    rig = Rig(a=keys)
    assert (rig.send("works/a", payload), rig.reasons) == (expected, [])


@pytest.mark.parametrize(
    ("keys", "payload", "reason"),
    [
        ('value_path = "x[*]"', {"x": [1, 2]}, "2 values in one message have no times of their own"),
        ('value_path = "x[*]"', {"x": [1, 1]}, "no times of their own"),
        ('value_path = "x[*]"', {"ts": T0, "x": [1, 2, 3]}, "3 values"),
        ('value_path = "r[*].v", time_path = ""', {"r": [{"t": T0, "v": 1}, {"t": T1, "v": 2}]}, "no times"),
        ("", [{"a": 1}, {"a": 2}], "no times of their own"),
        ("", "m a=1\nm a=2", "no times of their own"),
        ('value_path = "x[*]"', {"x": [1], "times": [T0]}, "'times' may be its time"),
        ('value_path = "r[*].x"', {"ts": T1, "r": [{"sampled_at": T0, "x": 1}]}, "'sampled_at' may be its time"),
        ('value_path = "x[*]", time_path = "when[*]"', {"x": [1, 2], "when": [T0]}, "nothing at time_path"),
    ],
    ids=str,
)
def test_samples_without_times_of_their_own_are_set_aside(keys, payload, reason):
    rig = Rig(a=keys)
    assert rig.send("works/a", payload) == []
    assert reason in rig.reasons[0]


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("key", ["name", "id"])
def test_a_list_of_several_tags_is_not_read_as_the_history_of_one(key, delayed):
    rig = Rig(a='value_path = "r[*].value"')
    payload = {"r": [{key: "A", "ts": T0, "value": 1}, {key: "B", "ts": T1, "value": 2}]}
    assert rig.send("works/a", payload, delayed=delayed) == [(9, "a", 0, "missing")]
    assert f"{key}=A" in rig.reasons[0] and f"{key}=B" in rig.reasons[0]


def test_a_path_from_the_list_does_not_hide_its_entries_from_other_signals():
    rig = Rig('topic = "t"', a='value_path = "[*].x"', b="")
    assert rig.send("t", [{"x": 1}, {"tag": "b", "value": 2}])[:2] == [(9, "a", 1, "good"), (9, "b", 2, "good")]


def test_objects_on_lines_of_their_own_are_a_list():
    assert Rig(a="").send("works/a", f'{{"ts": {T0}, "a": 1}}\n{{"ts": {T1}, "a": 2}}') == BOTH


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        *("[1.500000]", "[ 1.5 ]", "1.5 mg/L", "1.5mg/l", "1,5 mg/L", "1.5 MG/L", "1.5 g/m3", "1.5 [mg/L]"),
        *("1500 µg/L", "1.5e-3 g/L", "NH4=1.5", "NH4: 1.5 mg/L", "NO3=7.2;NH4=1.5", "NO3=7.2 mg/L, NH4=1500 ug/L"),
    ],
)
def test_the_one_number_in_a_text_is_read_in_the_signals_unit(text, bare):
    rig = Rig(nh4="")
    readings = rig.send("works/nh4", text if bare else {"value": text})
    assert (readings, rig.reasons) == ([(9, "nh4", pytest.approx(1.5), "good")], [])


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        *("[1.5,7.2]", "[1,500]", "[1,5]", "1.5 7.2", "12 500", "1.5;7.2", "1.5-2", "1/2", "1,500 mg/L", "12:30"),
        *("1.5 mg/L 20 C", "1.5 m3/h", "1.5 k", "1.5 mV", "Error 5", "E5", "0x1F", "NO3=7.2", "NH4=1;NH4=2", "[]"),
    ],
)
def test_nothing_is_guessed(text, bare):
    rig = Rig(nh4="")
    assert rig.send("works/nh4", text if bare else {"value": text}) == []
    assert rig.reasons or text == "[]"


@pytest.mark.parametrize(
    ("keys", "data"),
    [
        ('value_path = "data[1]"', "[7.25,1.5]"),
        ('value_path = "data.x"', '{"x": 1.5}'),
        ('value_path = "data.NH4"', "NO3=7.25 NH4=1.5"),
        ('value_path = "data", tag = "NH4"', "NO3=7.25 NH4=1.5"),
        ('value_path = "data"', [1.5]),
    ],
)
def test_a_path_leads_into_text(keys, data):
    assert Rig(a=keys).send("works/a", {"data": data}) == [(9, "a", 1.5, "good")]


def test_a_unit_of_another_scale_beside_the_value_needs_a_setting_in_the_plant_file():
    payload = {"value": 1_500, "unit": "ug/L"}
    rig = Rig(a="", b='unit_path = "unit"', c='unit_path = ""')
    assert rig.send("works/a", payload) == [] and "set unit_path" in rig.reasons[0]
    assert rig.send("works/a", {"a": 1_500, "unit": "ug/L"}) == []
    assert rig.send("works/a", {"value": 1.5, "unit": "g/m3"}) == [(9, "a", 1.5, "good")]
    assert rig.send("works/b", payload) + rig.send("works/c", payload) == [
        (9, "b", 1.5, "good"),
        (9, "c", 1_500, "good"),
    ]
