"""A result such as <0.1 means over MQTT what it means in an archive."""

import pytest

from connectors.mqtt.client import Message
from connectors.payloads.router import RouterOutput
from connectors.records import Reading
from tests.connectors.payloads.rig import NOON, Rig
from tests.plants import PLANT
from twin.processes.plant_file import parse_plant
from twin.service.routing import router


@pytest.mark.parametrize(
    ("payload", "value", "quality"),
    [
        ("<0.1", 0.05, "uncertain"),
        ('"< 0.1"', 0.05, "uncertain"),
        ("≤0,1", 0.05, "uncertain"),
        ("<100 ug/L", 0.05, "uncertain"),
        (">50", 50, "uncertain"),
        ("<1.500", 0.75, "uncertain"),
        ({"time": NOON + 9, "value": "<0.1"}, 0.05, "uncertain"),
        ({"value": "<0.1", "quality": "bad"}, 0.05, "bad"),
        ({"tag": "x", "value": "<0.1"}, 0.05, "uncertain"),
        ({"x": "<0.1"}, 0.05, "uncertain"),
        ({"values": [{"id": "x", "v": "<0.1", "q": True}]}, 0.05, "uncertain"),
        ({"name": "lab", "fields": {"x": "<0.1"}}, 0.05, "uncertain"),
        ({"Messages": [{"Payload": {"x": {"Value": "<0.1"}}}]}, 0.05, "uncertain"),
        ('lab x="<0.1"', 0.05, "uncertain"),
    ],
)
def test_a_result_below_a_limit_is_half_of_it_and_uncertain(payload, value, quality):
    rig = Rig(x="")
    assert (rig.send("works/x", payload), rig.reasons) == ([(9, "x", value, quality)], [])


@pytest.mark.parametrize("payload", ["<", "<LOD", "<<1", "<1,500", "<0.1 m3/h", "<1e999", {"value": 1, "time": "<2e9"}])
def test_a_limit_that_is_unclear_is_set_aside(payload):
    rig = Rig(x="")
    assert (rig.send("works/x", payload), len(rig.reasons)) == ([], 1)


def test_a_second_result_for_one_sampling_time_does_not_become_a_new_sample():
    routes = router(parse_plant(PLANT))
    output = RouterOutput()
    for value in ("0.3", "<0.1"):
        payload = f'{{"time": {NOON}, "value": "{value}"}}'.encode()
        routes.take(Message("works/b_grab", payload, NOON + 600, False), output)
    assert output.readings == [Reading(NOON, "b_grab", 0.3), Reading(NOON, "b_grab", 0.05, "uncertain")]
