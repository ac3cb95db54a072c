import json

import pytest

from connectors.errors import InputError
from connectors.payloads.native import encode
from connectors.records import Reading
from tests.connectors.payloads.rig import NOON, Rig

MS = 1_738_324_800_000
ISO = "2025-01-31T12:00:00Z"


@pytest.mark.parametrize(
    ("payload", "time", "value", "quality"),
    [
        ({"time": ISO, "value": 0.44}, 0, 0.44, "good"),
        ({"time": "2025-01-31T13:00:00.2500000+01:00", "value": 3}, 0.25, 3, "good"),
        ("0.44", 9, 0.44, "good"),
        (" 0.44\r\n\0", 9, 0.44, "good"),
        ("+.5", 9, 0.5, "good"),
        ('"7.25"', 9, 7.25, "good"),
        ("TRUE", 9, 1, "good"),
        ("null", 9, 0, "missing"),
        ('{"value": 2}'.encode("utf-16"), 9, 2, "good"),
        ('{"value": 2, "unit": "g/m³"}'.encode("cp1252"), 9, 2, "good"),
        *[({"timestamp": 1_738_324_801 * 10**n, "value": "2"}, 1, 2, "good") for n in (0, 3, 6, 9)],
        ({"ts": str(MS + 5), "v": False, "q": True}, 0.005, 0, "good"),
        ({"Timestamp": ISO, "Value": 2, "Quality": "Uncertain_LastUsableValue"}, 0, 2, "uncertain"),
        ({"time": ISO, "value": 2, "quality": "Bad"}, 0, 2, "bad"),
        ({"time": ISO, "value": "I/O Timeout", "quality": "Bad"}, 0, 0, "missing"),
        ({"time": ISO, "value": None}, 0, 0, "missing"),
        ({"time": ISO, "a": 2, "t": 14.5, "q": 300, "uptime": 86_400}, 0, 2, "good"),
        ({"time": ISO, "a": {"value": 2, "q": False}}, 0, 2, "bad"),
    ],
    ids=str,
)
def test_a_signal_with_its_own_topic_needs_no_settings(payload, time, value, quality):
    rig = Rig(a="")
    assert (rig.send("works/a", payload), rig.reasons) == ([(time, "a", value, quality)], [])


@pytest.mark.parametrize(("value", "quality"), [(0.1, "good"), (2, "bad"), (2, "uncertain"), (0, "missing")])
def test_what_the_twin_publishes_it_reads_back(value, quality):
    assert Rig(a="").send("works/a", encode(Reading(NOON, "a", value, quality))) == [(0, "a", value, quality)]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        *[(text, "no finite number") for text in ("NaN", "1e999", "1_0", "0,44", "Bad", '{"b": 1}')],
        ('{"value": NaN}', "is not a finite number"),
        ('{"value": 1', "not valid JSON"),
        ("[1, 2]", "list of values"),
        ({"time": "2025-01-31T12:00:00", "value": 1}, "set payload_timezone"),
        ({"time": "noon", "value": 1}, "not ISO 8601"),
        ({"time": "2025-01-31T12:05:10Z", "value": 1}, "in the future"),
        ({"time": "1970-01-01T00:04:00Z", "value": 1}, "before 1973"),
        ({"sampled_at": ISO, "value": 1}, "set time_path"),
        ({"value": 1, "quality": 0}, "set quality_codes"),
        ({"value": 1, "status": "washing"}, "is not known"),
        (b"1" * (4 * 2**20 + 1), "limit is 4,194,304"),
        ("[" * 60_000, "32 levels"),
        ('{"value": 1, "x": ' + "[" * 32 + "]" * 32 + "}", "32 levels"),
        ({"values": [{"id": "a", "v": 1}] * 50_001}, "50,000"),
        ("m a=1\n" * 50_001, "50,000"),
    ],
    ids=lambda value: str(value[:20] if isinstance(value, str | bytes) else list(value)),
)
def test_what_cannot_be_used_is_set_aside_with_its_reason(payload, reason):
    rig = Rig(a="")
    assert rig.send("works/a", payload) == []
    assert len(rig.reasons) == 1 and reason in rig.reasons[0]


def test_the_limits_themselves_are_allowed():
    rig = Rig(a="")
    assert rig.send("works/a", '{"value": 1, "x": ' + "[" * 31 + "]" * 31 + "}")
    assert rig.send("works/a", {"values": [{"id": "b", "v": 1}] * 49_999 + [{"id": "a", "v": 1}]})


def test_a_retained_value_counts_only_with_its_own_time_and_clearing_it_is_no_fault():
    rig = Rig(a="")
    assert rig.send("works/a", {"time": ISO, "value": 1}, delayed=True) == [(0, "a", 1, "good")]
    assert (rig.send("works/a", b""), rig.reasons) == ([], [])
    assert rig.send("works/a", "1", delayed=True) == []
    assert "unknown age" in rig.reasons[0]


def test_a_kepware_batch_keeps_its_good_entries_and_passes_over_other_tags():
    rig = Rig('topic = "iotgateway"', a='tag = "Ch1.PLC.NH4"', b='tag = "Ch1.PLC.Array[0,1]"')
    values = [
        {"id": "Ch1.PLC.NH4", "v": 1.2, "q": True, "t": MS},
        {"id": "Ch1.PLC.Other", "v": "text", "q": True, "t": "never"},
        {"id": "Ch1.PLC.NH4", "v": "oops", "q": True, "t": MS + 1000},
        {"id": "Ch1.PLC.Array[0,1]", "v": 0, "q": False, "t": MS + 2000},
        {"id": "Ch1.PLC.NH4", "v": "1.3", "q": True},
    ]
    readings = rig.send("iotgateway", {"timestamp": MS + 3000, "values": values})
    assert readings == [(0, "a", 1.2, "good"), (2, "b", 0, "bad"), (3, "a", 1.3, "good")]
    assert rig.reasons == ["a: 'oops' is not a finite number"]


POINTS = [
    {"name": "modbus", "tags": {"lane": "1", "site": "a b"}, "fields": {"nh4": 1.5, "on": True}, "timestamp": NOON},
    {"name": "modbus", "tags": {"lane": "2"}, "fields": {"nh4": 3, "note": 'x, y="1"'}, "timestamp": NOON + 1},
    {"name": "opcua", "fields": {"do 1": 2.0, "Quality": "StatusBad (0x80000000)"}, "timestamp": NOON + 2},
]
LINES = rf"""# a comment
modbus,site=a\ b,lane=1 nh4=1.5,on=t {MS}000000
modbus,lane=2 nh4=3i,note="x, y=\"1\"" {MS + 1000}000000
opcua do\ 1=2,Quality="StatusBad (0x80000000)" {MS + 2000}000000
"""


@pytest.mark.parametrize("payloads", [POINTS, [{"metrics": POINTS}], [LINES]], ids=["json", "batch", "lines"])
def test_telegraf_reads_alike_in_each_of_its_formats(payloads):
    tags = {"a": 'tag = "nh4,site=a b"', "b": 'tag = "nh4,measurement=modbus,lane=2"', "c": 'tag = "do 1"'}
    rig = Rig('topic = "telegraf/+/#"', on="", **tags)
    readings = [reading for payload in payloads for reading in rig.send("telegraf/host/modbus", payload)]
    assert readings == [(0, "a", 1.5, "good"), (0, "on", 1, "good"), (1, "b", 3, "good"), (2, "c", 2, "bad")]
    assert rig.reasons == []


def test_a_broken_line_spoils_only_itself():
    rig = Rig(a="")
    assert rig.send("works/a", "m a=\nm a=2") == [(9, "a", 2, "good")]
    assert rig.reasons == ["line 1 is not line protocol"]


@pytest.mark.parametrize(
    ("field", "status", "expected"),
    [
        (1.5, None, (1, "a", 1.5, "good")),
        (1.5, 0x8000_0000, (1, "a", 1.5, "bad")),
        ({"Type": 11, "Body": 1.5}, 0, (1, "a", 1.5, "good")),
        ({"UaType": 11, "Value": 1.5, "SourceTimestamp": ISO}, None, (0, "a", 1.5, "good")),
        ({"Value": {"Type": 8, "Body": "15"}, "StatusCode": 0x4090_0000}, None, (1, "a", 15, "uncertain")),
        ({"Value": 1.5, "Status": {"Code": 0x808C_0000, "Symbol": "BadSensorFailure"}}, None, (1, "a", 1.5, "bad")),
        ({"Status": {"Symbol": "BadNoCommunication"}}, None, (1, "a", 0, "missing")),
    ],
)
def test_opc_ua_fields_in_each_encoding(field, status, expected):
    message = {"DataSetWriterId": 2, "Timestamp": "2025-01-31T12:00:01Z", "Status": status, "Payload": {"NH4": field}}
    other = {"DataSetWriterId": 3, "Payload": {"NH4": 99}}
    rig = Rig('topic = "opcua/json/data/#", quality_codes = "opc-da"', a='tag = "NH4,writer=2"')
    network = {"MessageId": "1", "MessageType": "ua-data", "PublisherId": "plc", "Messages": [message, other]}
    assert rig.send("opcua/json/data/plc", network) == [expected]
    assert Rig(a='tag = "NH4"').send("works/a", message) == [expected]


@pytest.mark.parametrize(
    ("codes", "good", "uncertain", "bad"),
    [
        ("opc-da", [192, 216, "192", 0x1C0], [64, 68], [0, 16, 24, -1]),
        ("opc-ua", [0, 0x0096_0000], [0x4000_0000, "0x40900000"], [0x8000_0000, -(2**31)]),
        ("sparkplug", [192], [], [0, 500]),
        ("siemens", [2, 3], [1], [0]),
        ("wonderware", [0], [16], [1]),
        ("zero-good", [0, False], [], [1, True]),
        ("true-good", [1, True, "OK"], [], [0, False, "false"]),
    ],
)
def test_each_source_has_its_own_quality_codes(codes, good, uncertain, bad):
    for quality, given in {"good": good, "uncertain": uncertain, "bad": bad}.items():
        for code in given:
            rig = Rig(f'quality_path = "meta.state", quality_codes = "{codes}"', a="")
            assert rig.send("works/a", {"value": 1, "meta": {"state": code}}) == [(9, "a", 1, quality)], code


def test_one_path_serves_many_signals_and_finds_the_time_and_quality_beside_each_value():
    shared = 'topic = "ie/d/#", value_path = "vals[id={tag}].val", quality_codes = "siemens"'
    rig = Rig(shared, a="tag = 101", b="tag = 102")
    vals = [{"id": "101", "val": 1, "ts": ISO, "qc": 3}, {"id": 102, "val": 2, "qc": 0}, {"id": "7", "val": 3}]
    assert rig.send("ie/d/j", {"seq": 1, "ts": MS + 1000, "vals": vals}) == [(0, "a", 1, "good"), (1, "b", 2, "bad")]


def test_stated_paths_are_followed_and_must_be_there():
    rig = Rig(a="""value_path = '$.d["x.y"][1]', time_path = "head.when", quality_path = "" """)
    document = {"head": {"when": ISO}, "time": 5, "quality": "Bad", "d": {"x.y": [1, 2]}}
    assert rig.send("works/a", document) == [(0, "a", 2, "good")]
    assert rig.send("works/a", {"d": {"x.y": [1, 2]}}) == []
    assert "nothing at time_path" in rig.reasons[0]


def test_an_entry_does_not_borrow_the_time_of_another():
    rig = Rig(a='value_path = "[id=1].v", time_path = "[id=1].when"')
    assert rig.send("works/a", [{"id": 1, "v": 1}, {"id": 1, "v": 2, "when": ISO}]) == [(0, "a", 2, "good")]
    assert rig.reasons == ["a: the payload has nothing at time_path for this value"]


def test_a_list_of_named_entries():
    rig = Rig('topic = "all"', a="", b='tag = "B"')
    entries = [{"tag": name, "value": value, "time": ISO} for value, name in enumerate("aBc")]
    assert (rig.send("all", entries), rig.reasons) == ([(0, "a", 0, "good"), (0, "b", 1, "good")], [])


def test_a_local_time_in_the_hour_that_comes_twice_is_the_one_nearest_its_arrival():
    rig, first = Rig('payload_timezone = "Europe/Zurich"', a=""), 1_761_438_600 - NOON  # 2025-10-26 00:30 UTC
    payload = json.dumps({"time": "2025-10-26 02:30:00", "value": 1})
    assert [rig.send("works/a", payload, at + 2)[0][0] for at in (first, first + 3600)] == [first, first + 3600]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('topic = "works/b"', "same topic"),
        ('topic = "works/#/a"', "signals.a.topic: .* whole level"),
        ('topic = "spBv1.0/plant"', "GROUP/\\+/NODE"),
        ('value_path = "a..b"', "signals.a.value_path: .* not a valid path"),
        ('quality_path = "q"', "signals.a.quality_path: .* Add quality_codes"),
        ('status_topic = "+/status"', "signals.a.status_topic: .* in full"),
        ('topic = "site/{tag}", tag = "Pump #1"', "signals.a.tag: .* without \\+ or #"),
    ],
)
def test_mistakes_in_the_plant_file(keys, message):
    with pytest.raises(InputError, match=message):
        Rig(a=keys, b="")


@pytest.mark.parametrize(
    "payload",
    [
        'm a=1,quality="Bad"',
        "m,QUALITY=bad a=1",
        "m a=1,a_quality=f",
        {"a": 1, "A_Quality": "Bad"},
        {"v": 1, "valid": False},
        {"a": 1, "Status": "Bad"},
        {"MessageType": "ua-data", "Messages": [{"Valid": False, "Payload": {"a": 1}}]},
    ],
)
def test_a_bad_quality_under_another_usual_name_counts(payload):
    assert Rig(a="").send("works/a", payload) == [(9, "a", 1, "bad")]


@pytest.mark.parametrize("payload", [{"a": 1, "t": MS}, {"v": 1, "Zeit": ISO}, {"v": 1, "time": 202501311200}])
def test_a_time_that_is_not_understood_is_not_replaced_by_another(payload):
    rig = Rig(a="")
    assert (rig.send("works/a", payload), len(rig.reasons)) == ([], 1)
