from twin.alarms.panel import Panel
from twin.plant.alarms import Alarms
from twin.processes.contract import Condition

SETTINGS = Alarms(on_delay="2 min", off_delay="3 min")


def events(excesses, **options):
    """One value a minute."""
    panel = Panel()
    judged = (
        panel.judge([Condition("x", "low", e, "m", 0.1, **options)], 60 * i, SETTINGS) for i, e in enumerate(excesses)
    )
    return [(event.time / 60, event.event) for tick in judged for event in tick]


def test_the_on_delay_ignores_a_short_excursion():
    assert events([1, 1, -1, 1, 1, 1]) == [(5, "raised")]


def test_an_immediate_condition_has_no_on_delay():
    assert events([1], immediate=True) == [(0, "raised")]


def test_clearing_needs_the_deadband_and_the_off_delay():
    assert events([1, 1, 1, *[-0.05] * 5, -1, -1, 1, -1, -1, -1, -1]) == [(2, "raised"), (14, "cleared")]


def test_unknown_neither_raises_nor_clears():
    assert events([None] * 5 + [1] * 3 + [None] * 9) == [(7, "raised")]


def test_an_active_alarm_has_its_current_message_and_says_when_that_is_unconfirmed():
    panel = Panel()
    for minute, (excess, message) in enumerate([(1, "first"), (2, "second")]):
        panel.judge([Condition("x", "low", excess, message, immediate=True)], 60 * minute, SETTINGS)
    assert (panel.active["x"].time, panel.active["x"].message) == (0, "second")
    for minute in (2, 3):
        panel.judge([Condition("x", "low", None, "")], 60 * minute, SETTINGS)
    assert panel.active["x"].message == "Not confirmed at present. Last finding: second"


def test_a_rising_priority_annunciates_once_more_and_does_not_fall():
    panel = Panel()
    judged = [
        panel.judge([Condition.fault("x", priority, "m")], 60 * minute, SETTINGS)
        for minute, priority in enumerate(["low", "medium", "low", "medium"])
    ]
    assert [[event.priority for event in tick] for tick in judged] == [["low"], ["medium"], [], []]


def test_a_cleared_alarm_repeats_its_finding_without_the_advice():
    panel, said = Panel(), "x has read 1.19 mg/L for 6 h. The forecast runs without it. Check the probe."
    for minute, excess in enumerate([1, 1, 1, -1, -1, -1, -1]):
        changes = panel.judge([Condition("x", "low", excess, said)], 60 * minute, SETTINGS)
    assert [event.message for event in changes] == ["Cleared. Last finding: x has read 1.19 mg/L for 6 h."]
