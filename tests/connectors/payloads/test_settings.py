"""Each setting against each shape of payload: it takes effect, or it is refused."""

import json

import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from tests.connectors.payloads import sparkplug_bytes as spb
from tests.connectors.payloads.rig import NOON, Rig, plant_text
from twin.cli.check import check
from twin.processes.plant_file import parse_plant

ISO = "2025-01-31T12:00:00Z"
NODE = 'topic = "spBv1.0/g/+/n/d", tag = "Basin/NH4"'
# Every shape says that NH4 was 1.5 at noon, and has these beside the value.
EXTRA = {"lane": 2, "sampled": "2025-01-31T11:59:00Z", "local": "2025-01-31 12:58:00", "code": 68, "in": "g/L", "x": 7}
FIELDS = ",".join(f"{key}={json.dumps(value)}" for key, value in EXTRA.items())
# Each has its payload, given its quality, and the value_path of NH4 and of x.
SHAPES = {
    "flat": (lambda ok: {"time": ISO, "NH4": 1.5, "quality": ok, **EXTRA}, "NH4", "x"),
    "named entry": (lambda ok: {"tag": "NH4", "time": ISO, "value": 1.5, "quality": ok, **EXTRA}, "value", "x"),
    "kepware": (
        lambda ok: {"values": [{"id": "NH4", "v": 1.5, "t": NOON, "q": ok, **EXTRA}]},
        "values[*].v",
        "values[*].x",
    ),
    "telegraf": (
        lambda ok: {"name": "m", "timestamp": NOON, "fields": {"NH4": 1.5, "quality": ok, **EXTRA}},
        "fields.NH4",
        "fields.x",
    ),
    "line protocol": (lambda ok: f"m NH4=1.5,quality={ok},{FIELDS} {NOON:.0f}", "NH4", "fields.x"),
    "opc ua": (
        lambda ok: {"Messages": [{"Timestamp": ISO, "Valid": ok, "Payload": {"NH4": {"Value": 1.5}, **EXTRA}}]},
        "Messages[*].Payload.NH4",
        "Messages[*].Payload.x",
    ),
    "opc publisher": (
        lambda ok: {"DisplayName": "NH4", "Value": {"Value": 1.5, "SourceTimestamp": ISO, "Valid": ok}, **EXTRA},
        "Value.Value",
        "x",
    ),
    "named text": (
        lambda ok: f"NH4=1.5;time={ISO};quality={ok};" + ";".join(f"{key}={value}" for key, value in EXTRA.items()),
        "NH4",
        "x",
    ),
}
SETTINGS = {
    'tag = "NH4"': (0, 1.5, "good"),
    'tag = "NH4,lane=2"': (0, 1.5, "good"),
    'tag = "NH4,lane=3"': None,
    'tag = "NO3"': None,
    'tag = "NH4", time_path = ""': (9, 1.5, "good"),
    'tag = "NH4", time_path = "sampled"': (-60, 1.5, "good"),
    'tag = "NH4", time_path = "local", payload_timezone = "Europe/Zurich"': (-120, 1.5, "good"),
    'tag = "NH4", quality_path = "code", quality_codes = "opc-da"': (0, 1.5, "uncertain"),
    'tag = "NH4", quality_path = "code", quality_codes = "zero-good"': (0, 1.5, "bad"),
    'tag = "NH4", unit_path = "in"': (0, 1_500, "good"),
}
each_shape = pytest.mark.parametrize("shape", SHAPES)


@each_shape
@pytest.mark.parametrize("by_path", [False, True], ids=["by tag", "by path"])
@pytest.mark.parametrize("keys", SETTINGS)
def test_a_setting_takes_effect(shape, by_path, keys):
    payload, path, _ = SHAPES[shape]
    expected = SETTINGS[keys]
    rig = Rig(a=keys + f', value_path = "{path}"' * by_path)
    assert rig.send("works/a", payload(True)) == ([(expected[0], "a", *expected[1:])] if expected else [])
    assert rig.reasons == [] or "NO3" in keys


@each_shape
def test_a_value_path_leads_to_another_value(shape):
    payload, _, path = SHAPES[shape]
    assert Rig(a=f'value_path = "{path}", time_path = ""').send("works/a", payload(True)) == [(9, "a", 7, "good")]


@each_shape
def test_a_bad_quality_counts_unless_it_is_switched_off(shape):
    payload, path, _ = SHAPES[shape]
    for keys in ('tag = "NH4"', f'value_path = "{path}"'):
        assert Rig(a=keys).send("works/a", payload(False)) == [(0, "a", 1.5, "bad")]
        assert Rig(a=f'{keys}, quality_path = ""').send("works/a", payload(False)) == [(0, "a", 1.5, "good")]


@each_shape
def test_a_value_is_held_by_a_heartbeat_and_ended_by_a_status(shape):
    rig = Rig(a='tag = "NH4", by_exception = true, heartbeat_topic = "beat", status_topic = "status"')
    rig.send("works/a", SHAPES[shape][0](True))
    rig.send("beat", "1", at=200)
    assert rig.wait(310) + rig.send("status", "offline", at=320) == [(310, "a", 1.5, "held"), (320, "a", 0, "missing")]


@pytest.mark.parametrize("shape", [*SHAPES, "bare", "native"])
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ('time_path = "absent"', "nothing at time_path"),
        ('quality_path = "absent", quality_codes = "opc-da"', "nothing at quality_path"),
        ('unit_path = "absent"', "nothing at unit_path"),
    ],
)
def test_a_path_that_leads_nowhere_sets_the_value_aside(shape, keys, reason):
    untagged = {"bare": "1.5", "native": {"time": ISO, "value": 1.5}}
    rig = Rig(a=keys + ', tag = "NH4"' * (shape in SHAPES))
    assert rig.send("works/a", untagged.get(shape) or SHAPES[shape][0](True)) == []
    assert reason in rig.reasons[0]


@pytest.mark.parametrize("shape", sorted(SHAPES.keys() - {"telegraf", "line protocol"}))
def test_a_filter_on_a_key_that_the_payload_lacks_sets_the_value_aside(shape):
    rig = Rig(a='tag = "NH4,absent=1"')
    assert rig.send("works/a", SHAPES[shape][0](True)) == []
    assert "filters on 'absent'" in rig.reasons[0]


@pytest.mark.parametrize("payload", ["1.5", {"time": ISO, "value": 1.5}], ids=["bare", "native"])
@pytest.mark.parametrize(
    "keys",
    ['tag = "NH4"', 'topic = "works/{tag}", tag = "a,id=5"', 'value_path = "x"', 'tag = "NH4", value_path = "value"'],
)
def test_a_value_without_a_name_cannot_satisfy_a_tag_a_filter_or_a_path(payload, keys):
    rig = Rig(a=keys)
    assert (rig.send("works/a", payload), len(rig.reasons)) == ([], 1)


def test_quality_codes_do_not_pass_over_a_quality_under_an_unknown_key():
    rig = Rig(a='quality_codes = "opc-da"')
    assert rig.send("works/a", {"a": 1, "opc_state": 0}) == []
    assert "'opc_state' may be its quality" in rig.reasons[0]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("by_exception = false", (2, "a", 1.5, "bad")),
        ('time_path = ""', (9, "a", 1.5, "bad")),
        ('quality_path = ""', (2, "a", 1.5, "good")),
        ('quality_codes = "zero-good"', (2, "a", 1.5, "good")),
    ],
)
def test_a_setting_takes_effect_on_sparkplug(keys, expected):
    rig = Rig(a=f"{NODE}, {keys}")
    rig.send("spBv1.0/g/DBIRTH/n/d", spb.DBIRTH, at=1)
    assert rig.send("spBv1.0/g/DDATA/n/d", spb.DDATA_QUALITY_0)[0] == expected


def test_a_sparkplug_signal_may_have_a_status_topic_of_its_own():
    rig = Rig(a=f'{NODE}, status_topic = "plc/status"')
    rig.send("spBv1.0/g/DBIRTH/n/d", spb.DBIRTH, at=1)
    assert rig.send("plc/status", "offline") == [(9, "a", 0, "missing")]


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        *[(f'{NODE}, {key} = "x"', key) for key in ("value_path", "time_path", "quality_path", "unit_path")],
        (f'{NODE}, heartbeat_topic = "x"', "heartbeat_topic"),
        (f'{NODE}, payload_timezone = "Europe/Zurich"', "payload_timezone"),
        ("rebirth = true", "rebirth"),
        ('heartbeat_topic = "x"', "heartbeat_topic"),
        ('time_path = "", payload_timezone = "Europe/Zurich"', "payload_timezone"),
        ('quality_path = "", quality_codes = "opc-da"', "quality_codes"),
    ],
)
def test_a_setting_that_can_have_no_effect_is_warned_of(keys, key):
    [warning] = parse_plant(plant_text(a=keys)).warnings
    assert warning.startswith(f"signals.a.{key} has no effect: ")


def test_twin_check_shows_the_warning_and_accepts_the_file(tmp_path):
    (tmp_path / "plant.toml").write_text(plant_text(a="rebirth = true"))
    result = CliRunner().invoke(check, [str(tmp_path / "plant.toml")])
    assert result.exit_code == 0
    assert "signals.a.rebirth has no effect" in result.output


@pytest.mark.parametrize(
    "keys", ['topic = "spBv1.0/g/#", tag = "NH4,device=d"', 'tag = ",id=5"', 'tag = "NH4,id=5,id=6"']
)
def test_a_filter_that_cannot_be_applied_is_refused_with_the_plant_file(keys):
    with pytest.raises(InputError, match=r"signals\.a\.tag: "):
        Rig(a=keys)


def test_a_default_serves_the_signals_that_it_can_and_is_warned_of_if_there_is_none():
    rig = Rig('value_path = "d.{tag}", quality_codes = "zero-good"', a=NODE, b="")
    rig.send("spBv1.0/g/DBIRTH/n/d", spb.DBIRTH, at=1)
    assert rig.send("spBv1.0/g/DDATA/n/d", spb.DDATA_QUALITY_0) == [(2, "a", 1.5, "bad")]
    assert parse_plant(plant_text('value_path = "d.{tag}"', a=NODE, b="")).warnings == []
    [warning] = parse_plant(plant_text('value_path = "d.{tag}"', a=NODE)).warnings
    assert warning.startswith("mqtt.value_path has no effect on any signal")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('tag = "nh4,id={}"', lambda device, value: {"model": "probe", "id": float(device), "nh4": value}),
        ('tag = "nh4,id={}", value_path = "d.n"', lambda device, value: {"id": device, "d": {"n": value}}),
        ('tag = "nh4,id={}"', lambda device, value: {"id": device, "values": [{"id": "nh4", "v": value}]}),
        ('tag = "{}", value_path = "d.n"', lambda device, value: {"id": device, "d": {"n": value}}),
        ('value_path = "[id={}].n"', lambda device, value: {"id": device, "n": value}),
        (
            'tag = ",devEui={}", value_path = "object.nh4"',
            lambda device, value: {"deviceInfo": {"devEui": str(device)}, "object": {"nh4": value}},
        ),
        (
            'tag = "uplink.nh4,ids.device_id={}"',
            lambda device, value: {"ids": {"device_id": str(device)}, "uplink": {"nh4": value}},
        ),
    ],
)
def test_two_devices_on_one_topic_each_serve_their_own_signal(keys, message):
    rig = Rig('topic = "t"', a=keys.format(5), b=keys.format(6))
    readings = [reading for device in (5, 6, 7) for reading in rig.send("t", message(device, 10 * device), device)]
    assert (readings, rig.reasons) == ([(5, "a", 50, "good"), (6, "b", 60, "good")], [])


@pytest.mark.parametrize(
    "message",
    [
        lambda device: {"model": "probe", "id": device, "a": device},
        lambda device: {"device_id": device, "a": device},
        lambda device: {"deviceInfo": {"devEui": device}, "a": device},
        lambda device: {"name": device, "value": device},
        lambda device: f"m,lane={device} a={device}",
    ],
)
def test_without_a_filter_a_second_device_is_not_taken_for_the_first(message):
    rig = Rig(a="")
    assert rig.send("works/a", message(5), at=0) == [(0, "a", 5, "good")]
    assert rig.send("works/a", message(6), at=60) == [(60, "a", 0, "missing")]
    assert "comes from both" in rig.reasons[0]
    assert rig.send("works/a", message(6), at=961) == [(961, "a", 6, "good")]


@pytest.mark.parametrize("tag", ["NH4", "nh4", "NH4,lane=2"])
@pytest.mark.parametrize(("path", "entry"), [("reading", {"reading": 1}), ("d.value", {"d": {"value": 1}})])
def test_beside_a_path_the_tag_picks_the_entry_even_if_it_is_the_signals_name(tag, path, entry):
    rig, own_name = Rig(nh4=f'tag = "{tag}", value_path = "{path}"'), tag.split(",")[0]
    assert rig.send("works/nh4", {"name": "NO3", "lane": 2, **entry}) == []
    assert (rig.send("works/nh4", {"name": own_name, "lane": 2, **entry}), rig.reasons) == ([(9, "nh4", 1, "good")], [])


def test_what_changes_from_message_to_message_is_no_second_device():
    rig = Rig(a="")
    for at in (1, 2, 3):
        assert rig.send("works/a", {"id": at, "channel": at, "devEUI": "a8", "mac": at, "a": 1}, at)[0][3] == "good"


@pytest.mark.parametrize(
    "payload",
    [*({"value": 85, "unit": unit} for unit in ("UG/L", "mmol/L", "%", "mA", "mg P/L")), {"value": "10 mg NO3/L"}],
)
def test_a_value_in_another_scale_kind_or_substance_is_set_aside(payload):
    rig = Rig(nh4="")
    assert (rig.send("works/nh4", payload), len(rig.reasons)) == ([], 1)


@pytest.mark.parametrize("payload", [{"nh4": 2, "temperature": 12, "unit": "degC"}, {"value": 2, "unit": "A"}])
def test_a_unit_that_is_not_the_values_own_does_no_harm(payload):
    assert Rig(nh4="").send("works/nh4", payload) == [(9, "nh4", 2, "good")]


def test_a_row_that_holds_a_time_is_not_stamped_on_arrival():
    rig = Rig(a='value_path = "rows[*][1]"')
    assert rig.send("works/a", {"rows": [[1_738_324_200, 1.5]]}) == []
    assert "set time_path" in rig.reasons[0]
