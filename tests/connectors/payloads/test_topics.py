from itertools import product

from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from connectors.mqtt.client import Message
from connectors.payloads.router import RouterOutput
from connectors.payloads.topics import disjoint, matches
from tests.connectors.payloads.rig import NOON, Rig

TOPICS = ["/".join(levels) for depth in (1, 2, 3, 4) for levels in product("ab", repeat=depth)]
FILTERS = st.builds(
    lambda head, last: "/".join([*head, last]), st.lists(st.sampled_from("ab+"), max_size=2), st.sampled_from("ab+#")
)


@given(st.lists(FILTERS, min_size=1, max_size=4))
def test_every_wanted_topic_is_subscribed_to_exactly_once(filters):
    subscriptions = disjoint(filters)
    for topic in TOPICS:
        assert matches(filters[0], topic) == topic_matches_sub(filters[0], topic)
        wanted = any(topic_matches_sub(pattern, topic) for pattern in filters)
        assert wanted <= sum(topic_matches_sub(pattern, topic) for pattern in subscriptions) <= 1


def test_one_default_gives_each_signal_its_topic():
    rig = Rig('topic = "site/+/{tag}"', a="", b='tag = "FIT101"')
    assert rig.send("site/north/a", "1") + rig.send("site/south/FIT101", "2") == [
        (9, "a", 1, "good"),
        (9, "b", 2, "good"),
    ]


def test_a_wildcard_passes_over_other_traffic_and_the_twins_own():
    rig = Rig(a='topic = "#", tag = "mean"')
    assert rig.send("twin/works/estimates/line/x", {"mean": 1}) + rig.send("door", "1") + rig.send("x", {"b": 1}) == []
    assert rig.reasons == []


def test_a_topic_that_no_subscription_matches_is_reported():
    output = RouterOutput()
    Rig(a="").router.take(Message("old/a", b"1", NOON), output)
    assert (output.foreign_topics, output.rejections[0].reason) == ({"old/a"}, "no signal has this topic")


def test_a_signal_may_move_to_another_topic():
    rig = Rig(a='topic = "+/nh4"')
    assert all(rig.send(f"{host}/nh4", "1", at) for at, host in enumerate(["old", "old", "new", "new"]))


def test_two_sensors_under_one_wildcard_are_not_mixed():
    rig = Rig(a='topic = "+/nh4"')
    rig.send("north/nh4", "1", 0)
    rig.send("south/nh4", "5", 1)
    assert rig.send("north/nh4", "1", 60) + rig.send("south/nh4", "5", 61) == [(60, "a", 0, "missing")]
    assert "both 'north/nh4' and 'south/nh4'" in rig.reasons[0]
    assert rig.send("south/nh4", "5", 61 + 900) == [(961, "a", 5, "good")]


def test_two_sensors_with_one_tag_in_a_batch_are_not_mixed():
    rig = Rig(a='tag = "nh4"')
    assert rig.send("works/a", "m,lane=1 nh4=1\nm,lane=2 nh4=5")[-1][3] == "missing"
    assert "lane=1" in rig.reasons[0] and "lane=2" in rig.reasons[0]
