"""No bytes crash a decoder. The router would hide a crash in a rejection, so the reasons are looked at."""

import json
import math

from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.mqtt.client import Message
from connectors.payloads.native import decode_quickly
from connectors.payloads.router import Router, RouterOutput
from tests.connectors.payloads import sparkplug_bytes as spb
from tests.connectors.payloads.rig import NOON, plant_text
from twin.processes.plant_file import parse_plant

WIRES = parse_plant(
    plant_text(
        'topic = "t", by_exception = true, payload_timezone = "Europe/Zurich", status_topic = "status"',
        a='topic = "t"',
        b='tag = "b", quality_codes = "opc-ua"',
        c='value_path = "values[id=a].v", time_path = "t", quality_path = "q", quality_codes = "opc-da"',
        d='topic = "spBv1.0/#", tag = "Basin/NH4", rebirth = true',
        e='topic = "spBv1.0/#", tag = "Basin/Level"',
    )
).tag_mappings
TIME = "2025-01-31T12:00:00Z"
DOCUMENTS = [
    {"time": TIME, "value": 1.5},
    [{"tag": "b", "value": 1, "quality": 0, "ts": NOON}],
    {"timestamp": NOON, "t": NOON, "q": 192, "values": [{"id": "a", "v": 1, "q": True, "t": NOON}]},
    {"metrics": [{"name": "m", "tags": {"x": "1"}, "fields": {"b": 1, "Quality": "OK (0x0)"}, "timestamp": NOON}]},
    {"MessageType": "ua-data", "Messages": [{"Status": 0, "Payload": {"b": {"Value": {"Body": 1}, "Status": {}}}}]},
    {"online": True},
]
ODDITIES = st.sampled_from(
    [None, True, -1, 10**400, 1e308, math.nan, "", "\ud800", "²", "0001-01-01", "9999-12-31T23:59-23:59", [], {}, [[]]]
)
TEXTS = [json.dumps(document).encode() for document in DOCUMENTS] + [b'm,x=1\\ 2 a=1i,b="2",c=t 1738324800', b"1.5"]
PROTOBUF = [payload for payload in vars(spb).values() if isinstance(payload, bytes)]


@st.composite
def altered(draw, node):
    """The document with one of its parts replaced."""
    if not (node and isinstance(node, dict | list)) or not draw(st.integers(0, 5)):
        return draw(ODDITIES | st.floats() | st.text(max_size=5))
    copy, key = node.copy(), draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    copy[key] = draw(altered(node[key]))
    return copy


@st.composite
def damaged(draw, originals):
    payload = draw(st.sampled_from(originals))
    at = draw(st.integers(0, len(payload)))
    return payload[:at] + draw(st.binary(max_size=2)) + payload[at + draw(st.integers(0, 2)) :]


def survives(messages):
    router, output = Router(WIRES, "twin/"), RouterOutput(unused_tags=set())
    for at, (topic, payload) in enumerate(messages):
        router.take(Message(topic, payload, NOON + 400 * at), output)
        router.pass_time(NOON + 400 * at + 399, True, output)
        router.restore(router.save() or b"{}")
    assert all(math.isfinite(r.time) and type(r.value) is float and math.isfinite(r.value) for r in output.readings)
    assert all(r.reason.encode() and "decoder failed" not in r.reason for r in output.rejections)


@settings(max_examples=300)
@given(st.sampled_from(DOCUMENTS).flatmap(altered).map(json.dumps).map(str.encode) | damaged(TEXTS) | st.binary())
def test_text_payloads(payload):
    survives([("t", payload), ("status", payload)])


KINDS = st.sampled_from(["NBIRTH/n", "NDEATH/n", "NDATA/n", "DBIRTH/n/d", "DDATA/n/d", "DDEATH/n/d", "DDATA", "NDATA/"])


@settings(max_examples=200)
@given(st.lists(st.tuples(KINDS, damaged(PROTOBUF) | st.binary()), max_size=4))
def test_sparkplug_sessions(messages):
    survives([(f"spBv1.0/g/{kind}", payload) for kind, payload in [("DBIRTH/n/d", spb.DBIRTH), *messages]])


@settings(max_examples=200)
@given(damaged([TEXTS[0], TEXTS[-1]]))
def test_the_native_short_cut_agrees_with_the_general_decoder(payload):
    output = RouterOutput()
    Router(WIRES[:1], "twin/").take(Message("t", payload, NOON), output)
    assert (quick := decode_quickly("a", payload, NOON, False)) is None or output.readings == [quick]
