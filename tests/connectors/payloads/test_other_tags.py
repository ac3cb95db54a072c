"""A silent signal names what does arrive on its topic, and no message goes uncounted."""

from dataclasses import replace

import pytest

from connectors.mqtt.client import Message
from connectors.payloads.router import RouterOutput
from tests.connectors.payloads import sparkplug_bytes as spb
from tests.connectors.payloads.rig import NOON, Rig, plant_text
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant
from twin.quality import silence


def kepware(*tags):
    return {"values": [{"id": tag, "v": 1} for tag in tags]}


def notes(rig, at=10):
    return rig.router.other_tags.notes(NOON + at)


@pytest.mark.parametrize(
    ("keys", "payload", "named"),
    [
        ('tag = "NH4"', kepware("NH4_PV"), "'NH4_PV'"),
        ('tag = "NH4"', {"NH4_PV": 1}, "'NH4_PV'"),
        ('tag = "NH4"', {"data": {"NH4": 1}}, "'data.NH4'"),
        ('tag = "NH4"', {"tag": "NH4_PV", "value": 1}, "'NH4_PV'"),
        ('tag = "NH4"', {"TagData": [{"Values": {"NH4": 1}}]}, "'TagData[*].Values.NH4'"),
        ('tag = "NH4"', "m NH4_PV=1", "'NH4_PV,measurement=m'"),
        ('tag = "NH4"', {"Messages": [{"Payload": {"NH4_PV": 1}}]}, "'NH4_PV'"),
        ('tag = "nh4,id=5"', {"id": 6, "nh4": 1}, "'nh4,id=6'"),
        ('tag = "NH4", value_path = "Value.Value"', {"DisplayName": "NO3", "Value": {"Value": 1}}, "'NO3'"),
        ('value_path = "in[name=NH4].data"', {"in": [{"name": "NH4N", "data": 1}]}, "'in[name=NH4N].data'"),
    ],
    ids=str,
)
def test_each_shape_tells_its_tags(keys, payload, named):
    rig = Rig(a=keys)
    assert rig.send("works/a", payload) == []
    assert f"they hold {named}." in notes(rig)["a"]


def test_sparkplug_tells_its_metrics():
    rig = Rig(a='topic = "spBv1.0/g/+/n/d", tag = "NH4"')
    rig.send("spBv1.0/g/DBIRTH/n/d", spb.DBIRTH)
    assert "they hold 'Basin/NH4', " in notes(rig)["a"]


def test_the_note_is_short_and_printable_has_the_nearest_first_and_leaves_out_tags_in_use():
    rig = Rig('topic = "t"', a='tag = "PLC.NH4"', b='tag = "PLC.NH4_B"')
    rig.send("t", kepware("PLC.NH3", "PLC.NH4_B", "PLC.NH4\x1b" + "x" * 9_000))
    rig.send("t", kepware(*(f"Other.{number}" for number in range(20_000)), "PLC.NH4_PV"))
    ((signal, note),) = notes(rig).items()
    assert signal == "a" and len(note) < 400 and note.isprintable() and "NH4_B" not in note
    assert note.index("'PLC.NH4_PV'") < note.index("'PLC.NH3'") < note.index("Other") < note.index("and more")


def test_the_note_ends_when_the_tag_comes_or_the_messages_stop():
    rig = Rig('topic = "t"', a="", b="")
    rig.send("t", kepware("c"))
    rig.send("t", kepware("a", "c"))
    assert list(notes(rig)) == ["b"]
    assert notes(rig, at=3_700) == {}
    rig.send("t", kepware("renamed"), at=4_000)
    assert "'renamed'" in notes(rig, at=4_001)["a"]


def test_notes_change_only_words_and_reach_the_one_alarm_of_signals_that_are_lost_together():
    def run(faults):
        engine = Engine(parse_plant(plant_text(a="", b="", c="")))
        ticks = [engine.tick(NOON + 300 * number, faults) for number in range(10)]
        return engine, [replace(event, message="") for tick in ticks for event in tick.alarms]

    engine, events = run(silence.as_conditions({"b": "They hold 'B'."}))
    assert events == run([])[1]
    (raised,) = [alarm for alarm in engine.active_alarms if alarm.event == "raised"]
    assert raised.alarm == "signals_lost/a" and raised.message.endswith("They hold 'B'.")


@pytest.mark.parametrize(
    ("payload", "readings", "rejections", "others"),
    [
        (b"1", 1, 0, 0),
        (b"{}", 0, 1, 0),
        (b"[]", 0, 0, 1),
        (b"", 0, 0, 1),
        (b'{"values": [{"id": "b", "v": 1}]}', 0, 0, 1),
        (b'{"MessageType": "ua-keepalive", "DataSetWriterId": 1}', 0, 0, 1),
        (b'{"MessageType": "ua-metadata", "MetaData": {}}', 0, 0, 1),
    ],
)
def test_a_message_is_read_or_set_aside_or_counted(payload, readings, rejections, others):
    output = RouterOutput()
    Rig(a="").router.take(Message("works/a", payload, NOON), output)
    assert (len(output.readings), len(output.rejections), output.other_messages) == (readings, rejections, others)
