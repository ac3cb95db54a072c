from twin.alarms.panel import Panel
from twin.plant.schema import Alarms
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
