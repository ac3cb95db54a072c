"""The expected states are the exits of ISA-18.2's state diagram."""

import pytest

from connectors.errors import InputError
from connectors.records import AlarmEvent
from twin.alarms.board import COMMANDS, Board, Changes, Order
from twin.plant.alarms import Route
from twin.processes.contract import Condition

ROUTES = {"shift": Route(), "boss": Route(priorities=["high"], after="3 min"), "shop": Route(priorities=["low"])}


def play(script):
    """One step a minute. A shelf lasts two and a half."""
    board, changes = Board(), Changes()
    for minute, step in enumerate(script.split()):
        if step in COMMANDS:
            watched = {"x": Condition.fault("x", "high", None)}
            board.act(Order("x", step, "ann", "why", 150), watched, 60 * minute, changes)
        elif step != "wait":
            event = AlarmEvent(60 * minute, "x", "", step, "high", "m", "cause" * (step == "suppressed"))
            board.follow([event], [], changes)
        board.pass_time(60 * minute, ROUTES, changes)
    return board, changes


@pytest.mark.parametrize(
    ("script", "state"),
    [
        ("raised", "UNACK"),
        ("raised acknowledge", "ACKED"),
        ("raised cleared", "RTNUN"),
        ("raised acknowledge cleared", "NORM"),
        ("raised acknowledge raised", "UNACK"),
        ("raised cleared acknowledge", "NORM"),
        ("raised cleared raised", "UNACK"),
        ("raised shelve wait wait", "SHLVD"),
        ("raised shelve wait wait wait", "UNACK"),
        ("raised shelve cleared", "SHLVD"),
        ("raised shelve cleared wait wait", "NORM"),
        ("raised acknowledge shelve unshelve", "UNACK"),
        ("raised cleared shelve unshelve", "NORM"),
        ("shelve raised", "SHLVD"),
        ("suppressed", "DSUPR"),
        ("suppressed raised", "UNACK"),
        ("raised suppressed cleared", "NORM"),
        ("suppressed shelve unshelve", "DSUPR"),
        ("raised shelve remove_from_service wait wait wait", "OOSRV"),
        ("remove_from_service raised return_to_service", "UNACK"),
        ("raised remove_from_service cleared return_to_service", "NORM"),
    ],
)
def test_each_state_has_its_exits(script, state):
    assert [entry.state for entry in play(script)[0].entries.values()] == [state] * (state != "NORM")


@pytest.mark.parametrize(
    "script",
    ["acknowledge", "raised acknowledge acknowledge", "suppressed acknowledge", "raised unshelve", "shelve shelve"],
)
def test_a_command_that_does_not_apply_is_refused(script):
    with pytest.raises(InputError, match="x cannot be"):
        play(script)


@pytest.mark.parametrize(
    ("script", "calls"),
    [
        ("raised wait wait wait wait cleared", "shift:raised boss:escalated boss:cleared shift:cleared"),
        ("raised wait acknowledge wait wait cleared", "shift:raised shift:cleared"),
        ("raised cleared wait wait wait", "shift:raised shift:cleared"),
        ("raised shelve wait wait wait wait", "shift:raised shift:raised"),
        ("shelve raised cleared", ""),
        ("suppressed wait wait wait wait cleared", ""),
        ("raised remove_from_service wait wait wait cleared", "shift:raised"),
    ],
)
def test_who_is_notified(script, calls):
    assert [f"{call.route}:{call.event.event}" for call in play(script)[1].calls] == calls.split()


def test_a_condition_that_arises_on_the_shelf_annunciates_only_when_that_expires():
    board, changes = play("shelve raised wait wait")
    assert [(event.event, event.by) for event in changes.events] == [
        ("shelved", "ann"),
        ("suppressed", "SHLVD"),
        ("unshelved", ""),
        ("raised", ""),
    ]
    assert board.entries["x"].since == 60
