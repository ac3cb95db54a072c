"""A plant that ticks every second, senders for it, and ways to see what became of their readings."""

import json
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from itertools import count, cycle

from connectors.journal.store import Journal
from connectors.payloads.native import encode
from connectors.records import Reading
from tests.plants import PLANT, STEADY

QUICK = PLANT.replace(
    'schedule = { tick = "10 min" }', 'schedule.tick = "1 s"\nalarms = { on_delay = "0 s", off_delay = "0 s" }'
)
BARE = "b"  # the signal that a load sends without times


def stored(folder, plant, kind):
    with closing(Journal(folder, plant)) as journal:
        return [record for _, record in journal.after(kind, 0)]


def peek(folder, query):
    """Rows from the journal of a twin that may be running."""
    with closing(sqlite3.connect(f"file:{folder}/journal.sqlite?mode=ro", uri=True)) as db:
        return db.execute(query).fetchall()


def latest(client, topic):
    texts = [text for heard, text, _ in client.heard if heard == topic]
    return texts and (json.loads(texts[-1]) if texts[-1].startswith("{") else texts[-1])


def send_steady(client):
    for signal, value in STEADY.items():
        client.publish(f"works/{signal}", str(value), 1).wait_for_publish()


@contextmanager
def load(client, pause=0.05):
    """Sends bursts of 40 readings meanwhile, and gives the list of (signal, value). No two values are alike."""
    sent, stop, origin = [], threading.Event(), time.time() // 1 - 600

    def send():
        for index, signal in zip(count(), cycle(STEADY)):
            if index % 40 == 0 and stop.wait(pause):
                return
            value = STEADY[signal] + index * 1e-7
            payload = repr(value) if signal == BARE else encode(Reading(origin + index / 1000, signal, value))
            client.publish(f"works/{signal}", payload, 1)
            sent.append((signal, value))

    (thread := threading.Thread(target=send)).start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()
