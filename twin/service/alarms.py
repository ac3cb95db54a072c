"""The alarm states of the running twin. A change, its events and its notifications are stored in one transaction."""

from __future__ import annotations

import copy
import logging
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from pydantic import TypeAdapter, ValidationError

from connectors.errors import InputError
from connectors.journal.notice_outbox import Outbox
from connectors.journal.store import Journal
from connectors.records import Action, AlarmEvent
from twin.alarms import notices
from twin.alarms.board import COMMANDS, Board, Changes, Order
from twin.alarms.panel import RANK
from twin.alarms.states import AlarmState, Command
from twin.plant.schema import Plant
from twin.presentation.numbers import format_duration
from twin.processes.contract import Condition
from twin.service.metrics import Metrics

log = logging.getLogger(__name__)

LONGEST_TEXT = 500  # characters in an operator's name or note
_BOARD = TypeAdapter(Board)


class AlarmDesk:
    """Keeps the alarm board and stores its changes. It is thread-safe, and notifies only routes with an outbox."""

    def __init__(
        self, plant: Plant, journal: Journal, metrics: Metrics, outboxes: Mapping[str, Outbox], wall_clock: bool
    ) -> None:
        self._plant = plant
        self._journal = journal
        self._metrics = metrics
        self._outboxes = outboxes
        self._routes = {name: plant.alarms.routes[name] for name in outboxes}
        self._wall_clock = wall_clock
        self._watched: Mapping[str, Condition] = {}
        self._lock = threading.RLock()
        try:
            self._board = _BOARD.validate_json(journal.alarm_states() or b"{}")
        except ValidationError:
            raise InputError(f"The states of the alarms in {journal.path} are damaged. Restore the journal.") from None
        metrics.show_alarms(self.states())

    def states(self) -> list[AlarmState]:
        """All that are not NORM: the highest priority first, and within it the newest."""
        with self._lock:
            states = [entry.shown for entry in self._board.entries.values()]
        return sorted(states, key=lambda state: (-RANK[state.priority], -state.since, state.alarm))

    def last_events(self) -> list[AlarmEvent]:
        with self._lock:
            return [entry.last for entry in self._board.entries.values() if entry.last]

    def act(self, alarm: str, command: Command, by: str, note: str = "", duration: float | None = None) -> None:
        """Carry out and record an operator's command. ``duration`` is for shelving, in seconds of the plant's time."""
        if command not in COMMANDS:
            raise InputError(f"{command!r} is not an alarm command. Choose from: {', '.join(COMMANDS)}.")
        order = Order(alarm, command, _single_line(by, "name"), _single_line(note, "note"), duration or 0.0)
        longest = self._plant.alarms.longest_shelf
        detail = order.note
        if not order.by:
            raise InputError("Give your name: every action is recorded with who took it.")
        if command == "shelve":
            if not 0 < order.duration <= longest:
                raise InputError(
                    f"Shelving needs a duration of at most {format_duration(longest)}."
                    " For longer, remove the alarm from service."
                )
            detail = f"For {format_duration(order.duration)}. {detail}".strip()
        with self._changing() as (board, changes):
            board.act(order, self._watched, self._now(board), changes)
            self._journal.enter(Action(time.time(), order.by, command, alarm, detail), ())

    @contextmanager
    def following(
        self, now: float, events: Sequence[AlarmEvent], active: Sequence[AlarmEvent], watched: Mapping[str, Condition]
    ) -> Iterator[None]:
        """Apply a tick's alarm events. Whatever the ``with`` block stores is part of the same transaction."""
        with self._changing() as (board, changes):
            board.last_tick = now
            self._watched = watched
            board.follow(events, active, changes)
            yield

    def pass_time(self) -> None:
        """Unshelve and escalate alarms between ticks. A trial on a copy avoids a transaction when nothing is due."""
        with self._lock:
            trial = copy.deepcopy(self._board)
            changes = Changes()
            trial.pass_time(self._now(trial), self._routes, changes)
            if changes.events or changes.calls:
                with self._changing():
                    pass

    def _now(self, board: Board) -> float:
        return max(time.time(), board.last_tick) if self._wall_clock else board.last_tick

    @contextmanager
    def _changing(self) -> Iterator[tuple[Board, Changes]]:
        """Yield a copy of the board to change. It replaces the board only once the transaction has committed."""
        with self._lock:
            board = copy.deepcopy(self._board)
            changes = Changes()
            with self._journal.transaction():
                yield board, changes
                board.pass_time(self._now(board), self._routes, changes)
                self._journal.note_alarms(changes.events, _BOARD.dump_json(board), time.time())
                for call in changes.calls:
                    if outbox := self._outboxes.get(call.route):
                        outbox.add(notices.of_alarm(call, self._plant))
            self._board = board
            self._metrics.show_alarms(self.states())
        for event in changes.events:
            level = logging.WARNING if event.event == "raised" else logging.INFO
            log.log(level, "Alarm %s %s: %s", event.alarm, event.event.replace("_", " "), event.message)


def _single_line(text: str, what: str) -> str:
    line = " ".join(text.encode(errors="replace").decode().split())
    if len(line) > LONGEST_TEXT:
        raise InputError(f"The {what} has {len(line)} characters. Shorten it to {LONGEST_TEXT}.")
    return line
