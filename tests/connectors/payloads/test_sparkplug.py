import pytest

from connectors.mqtt.client import Message
from connectors.payloads import sparkplug
from connectors.payloads.router import Router, RouterOutput
from connectors.payloads.tag_mapping import TagMapping
from tests.connectors.payloads import sparkplug_bytes as spb
from tests.connectors.payloads.rig import NOON, Rig


def topic(kind):
    return f"spBv1.0/plant/{kind}/edge" + "/plc" * kind.startswith("D")


def unborn(keys=""):
    return Rig(f'topic = "spBv1.0/plant/DDATA/edge/plc"{keys}', nh4='tag = "Basin/NH4"', level='tag = "Basin/Level"')


def born(keys=""):
    rig = unborn(keys)
    rig.send(topic("NBIRTH"), spb.NBIRTH, 0)
    assert rig.send(topic("DBIRTH"), spb.DBIRTH, 0) == [(0, "nh4", 0.44, "good"), (0, "level", -5, "good")]
    return rig


def held(rig, at=400):
    return {signal: value for _, signal, value, quality in rig.wait(at) if quality == "held"}


def test_aliased_data_takes_names_and_signs_from_the_birth_and_is_held():
    rig = born()
    assert rig.router.subscriptions == ["spBv1.0/plant/+/edge/#"]
    assert rig.send(topic("DDATA"), spb.DDATA_2) == [(2, "nh4", 1.5, "good"), (2, "level", -300, "good")]
    rig.send(topic("DDATA"), spb.DDATA_2)
    rig.send(topic("DDATA"), spb.DDATA_3)
    assert held(rig) == held(rig, 86_400) == {"nh4": 1.5, "level": -7}
    assert rig.reasons == []


def test_every_numeric_datatype():
    expected = {f"INT{bits}": -(2 ** (bits - 1)) for bits in (8, 16, 32, 64)}
    expected |= {f"UINT{bits}": 2**bits - 1 for bits in (8, 16, 32)}
    expected |= {"UINT64": 2**63, "DOUBLE": 0.1, "BOOLEAN": 1, "STRING": 7.25}
    rig = Rig('topic = "spBv1.0/#"', **dict.fromkeys(expected, ""))
    assert {signal: value for _, signal, value, _ in rig.send(topic("DDATA"), spb.DDATA_TYPES)} == expected


def test_members_of_a_template_are_metrics():
    rig = unborn()
    assert rig.send(topic("DBIRTH"), spb.DBIRTH_TEMPLATE) == [(0, "level", -5, "good")]
    assert rig.send(topic("DDATA"), spb.DDATA_TEMPLATE) == [(2, "level", -6, "good")]


@pytest.mark.parametrize(
    ("payload", "reading", "stands"),
    [
        (spb.DDATA_QUALITY_192, (2, "nh4", 1.5, "good"), 1.5),
        (spb.DDATA_QUALITY_0, (2, "nh4", 1.5, "bad"), None),
        (spb.DDATA_QUALITY_500, (2, "nh4", 1.5, "bad"), None),
        (spb.DDATA_NULL, (2, "nh4", 0, "missing"), None),
        (spb.DDATA_HISTORICAL, (1, "nh4", 9, "good"), 0.44),
    ],
    ids=["good", "bad", "stale", "null", "historical"],
)
def test_only_a_good_present_value_is_held(payload, reading, stands):
    rig = born()
    assert rig.send(topic("DDATA"), payload) == [reading]
    assert held(rig).get("nh4") == stands


@pytest.mark.parametrize(
    ("kind", "payload"), [("NDEATH", spb.NDEATH_3), ("DDEATH", spb.DDEATH)], ids=["node", "device"]
)
def test_a_death_ends_the_values_and_the_aliases_until_the_next_birth(kind, payload):
    rig = born()
    assert rig.send(topic(kind), payload) == [(9, "nh4", 0, "missing"), (9, "level", 0, "missing")]
    assert held(rig) == {}
    assert rig.send(topic("DDATA"), spb.DDATA_3, 401) == []
    assert "no birth has named the alias 3" in rig.reasons[0]
    rig.send(topic("NBIRTH"), spb.NBIRTH, 402)
    rig.send(topic("DBIRTH"), spb.DBIRTH, 402)
    assert held(rig, 403) == {"nh4": 0.44, "level": -5}


def test_the_will_of_an_earlier_session_is_ignored_unless_a_birth_may_have_been_missed():
    rig = born()
    assert rig.send(topic("NDEATH"), spb.NDEATH_2) == []
    assert len(held(rig)) == 2
    rig.wait(401, listening=False)
    assert len(rig.send(topic("NDEATH"), spb.NDEATH_2, 402)) == 2


def test_after_a_gap_in_the_sequence_only_what_came_since_is_held():
    rig = born()
    rig.send(topic("DDATA"), spb.DDATA_3)
    assert (held(rig), rig.requests) == ({"level": -7}, [])


def test_the_sequence_wraps():
    assert sparkplug.Node(seq=255).check_sequence(0, NOON) and not sparkplug.Node(seq=255).check_sequence(1, NOON)


def test_nothing_is_held_across_an_outage_or_an_unreadable_message():
    away, garbled = born(), born()
    away.wait(5, listening=False)
    garbled.send(topic("DDATA"), spb.DDATA_2[:-9])
    assert held(away) == held(garbled) == {}


def test_aliases_and_datatypes_outlive_a_restart_but_values_do_not():
    before, after = born().router, unborn()
    after.router.restore(before.save())
    assert before.save() is None
    assert after.send(topic("DDATA"), spb.DDATA_2, delayed=True) == [
        (2, "nh4", 1.5, "good"),
        (2, "level", -300, "good"),
    ]
    assert held(after) == {}
    assert [quality for *_, quality in after.send(topic("NDEATH"), spb.NDEATH_3, 401)] == ["missing", "missing"]


def test_aliases_that_have_come_to_mean_other_types_are_refused():
    rig = unborn()
    rig.send(topic("DBIRTH"), spb.DBIRTH_SWAPPED, 0)
    assert rig.send(topic("DDATA"), spb.DDATA_2) == []
    assert "does not fit" in rig.reasons[0]


def test_an_unreadable_birth_voids_the_aliases_before_it():
    rig = born()
    rig.send(topic("DBIRTH"), spb.DBIRTH_SWAPPED[:-5])
    assert rig.send(topic("DDATA"), spb.DDATA_2) == []


def test_a_rebirth_is_asked_for_once_a_minute_until_it_comes():
    rig = born(", rebirth = true")
    rig.wait(5)
    rig.send(topic("DDATA"), spb.DDATA_3, 6)
    rig.wait(*range(7, 70))
    assert rig.requests == [(topic("NCMD"), spb.REBIRTH)]
    rig.wait(70)
    rig.send(topic("NBIRTH"), spb.NBIRTH, 71)
    rig.wait(200)
    assert len(rig.requests) == 2


def test_a_node_named_in_the_plant_file_is_asked_at_the_start():
    rig = unborn(", rebirth = true")
    rig.wait(10)
    assert rig.requests == [(topic("NCMD"), spb.REBIRTH)]


def test_two_online_devices_with_one_metric_name_are_not_mixed():
    rig = Rig('topic = "spBv1.0/plant/#"', nh4='tag = "Basin/NH4"')
    rig.send(topic("DBIRTH"), spb.DBIRTH, 0)
    assert rig.send("spBv1.0/plant/DBIRTH/other/plc", spb.DBIRTH, 5000) == [(5000, "nh4", 0, "missing")]
    assert "comes from both" in rig.reasons[0]


def test_commands_and_hosts_are_no_readings():
    rig = Rig('topic = "spBv1.0/#"', nh4='tag = "Basin/NH4"')
    assert rig.send(topic("DCMD"), spb.DBIRTH) + rig.send("spBv1.0/STATE/scada", {"online": True}) == []
    assert rig.reasons == []


def test_a_birth_does_not_repeat_a_grab_sample():
    router, output = (
        Router([TagMapping("grab", "spBv1.0/#", "Basin/NH4", 900, occasional=True)], "twin/"),
        RouterOutput(),
    )
    for kind, payload in [("DBIRTH", spb.DBIRTH), ("DDATA", spb.DDATA_2), ("NDEATH", spb.NDEATH_3)]:
        router.take(Message(topic(kind), payload, NOON + 9), output)
    assert [reading.value for reading in output.readings] == [1.5]


@pytest.mark.parametrize(("limit", "value"), [("MAX_NODES", 5), ("MAX_METRICS", 20)])
def test_the_least_recently_used_nodes_are_forgotten(monkeypatch, limit, value):
    monkeypatch.setattr(sparkplug, limit, value)
    rig = Rig('topic = "spBv1.0/#"', a="")
    for number in range(50):
        rig.send(f"spBv1.0/plant/NBIRTH/n{number}", spb.NBIRTH)
    saved = rig.router.save()
    assert saved.count(b"Cabinet") == 2 * 5 and b"plant/n49" in saved
