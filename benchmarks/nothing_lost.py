"""Kills ``twin run`` at random moments and stops its servers at random, under steady traffic. Then counts what is lost.

    python benchmarks/nothing_lost.py [KILLS] [--seed N]

Every reading that Mosquitto acknowledged to the gateway must be in InfluxDB exactly once, with its value. Every alarm
event in the journal must have reached a subscriber. The exit status is 1 if not.

The twin and InfluxDB get SIGKILL. Mosquitto gets SIGTERM, because it saves its queues only at intervals and on a stop.
"""

import argparse
import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count, pairwise
from pathlib import Path

import paho.mqtt.client as paho

from tests.servers import InfluxServer, Mosquitto, Twin, eventually
from tests.twin.service.rig import peek

# "timed" brings its own times. "bare" is stamped on arrival, so a redelivery could make a second point of it.
# The three "blinking" signals fall silent in turn, which raises and clears their stale_input alarms.
PLANT = """version = 1
name = "works"
schedule.tick = "1 s"
alarms = { on_delay = "0 s", off_delay = "0 s" }

[signals]
timed.unit = "mg/L"
bare.unit = "mg/L"
blinking_0 = { unit = "mg/L", stale_after = "1 s" }
blinking_1 = { unit = "mg/L", stale_after = "1 s" }
blinking_2 = { unit = "mg/L", stale_after = "1 s" }
"""
SENDING_INTERVAL = 0.025  # seconds; 40 readings a second of each signal, below the default max_rate of 50
BLINK = 2.0  # seconds for which each blinking signal has its turn
RECOVERY = 3.0  # seconds from a finished start to the first tick, in which the twin takes the broker's queue
STEADY_RUN = 3.0  # seconds after the first tick within which the twin is killed
UPTIME = (5.0, 55.0)  # seconds between a server's outages
DOWNTIME = (0.2, 6.0)  # seconds
PHASES = ("start-up", "recovery", "steady running")
LAST_WAIT = 120.0  # seconds for everything to arrive once the faults have ended


@dataclass(frozen=True)
class Sent:
    signal: str
    value: float  # no two are alike
    microseconds: int | None  # since 1970; None for a bare number


class Gateway:
    """It sends no reading twice: the twin cannot tell a sender's repeat of a bare number from a new reading."""

    def __init__(self, port):
        self.port = port
        self.sent = []
        self.acknowledged = []
        self._numbers = count(1)

    def run(self, stop):
        while not stop.wait(0.1):
            with suppress(OSError):
                self._send_until_disconnected(stop)

    def _send_until_disconnected(self, stop):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        unacknowledged = {}
        client.on_publish = lambda _client, _data, packet, *_: self.acknowledged.append(unacknowledged.pop(packet))
        client.connect("127.0.0.1", self.port)
        due = time.monotonic()
        while not stop.is_set() and client.loop(max(due - time.monotonic(), 0)) == paho.MQTT_ERR_SUCCESS:
            if client.is_connected() and time.monotonic() >= due:
                due = time.monotonic() + SENDING_INTERVAL
                for reading in self._readings():
                    self.sent.append(reading)
                    unacknowledged[client.publish(f"works/{reading.signal}", payload(reading), 1).mid] = reading

    def _readings(self):
        now = time.time()
        microseconds = round(now * 1e6)
        yield Sent("timed", self._new_value(), microseconds)
        yield Sent("bare", self._new_value(), None)
        yield Sent(f"blinking_{int(now / BLINK) % 3}", self._new_value(), microseconds)

    def _new_value(self):
        return 1 + next(self._numbers) / 1e7


def payload(reading):
    if reading.microseconds is None:
        return repr(reading.value)
    moment = datetime.fromtimestamp(reading.microseconds / 1e6, UTC)
    return json.dumps({"time": moment.isoformat(), "value": reading.value})


@contextmanager
def alarm_subscriber(port):
    """A control room with a session that the broker keeps. Gives the (alarm, event, time) that it has heard."""
    heard = Counter()
    subscribed = threading.Event()

    def note(_client, _data, message):
        event = json.loads(message.payload)
        heard[event["alarm"], event["event"], round(datetime.fromisoformat(event["time"]).timestamp())] += 1

    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "control-room", clean_session=False)
    client.on_message = note
    client.on_subscribe = lambda *_: subscribed.set()
    client.reconnect_delay_set(0.2, 0.2)
    client.connect("127.0.0.1", port)
    client.subscribe("twin/works/alarms/#", 1)
    client.loop_start()
    eventually(subscribed.is_set)
    try:
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


@contextmanager
def in_background(work):
    """Runs ``work(stop)`` meanwhile, and fails if that does."""
    stop = threading.Event()
    finished = threading.Event()

    def run():
        work(stop)
        finished.set()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
    if not finished.is_set():
        raise RuntimeError("A part of the benchmark failed; see above.")


def outages(server, halt, chance, tally):
    def run(stop):
        while not stop.wait(chance.uniform(*UPTIME)):
            halt()
            tally[type(server).__name__] += 1
            time.sleep(chance.uniform(*DOWNTIME))
            server.start()

    return run


class KilledTwin(Twin):
    """Its start does not wait, so that it can be killed before it listens."""

    def _listens(self):
        return True

    def answers(self):
        assert self.process.poll() is None, self.log()
        with suppress(OSError):
            return self.get("/healthz")[0] == 200

    def has_ticked(self):
        return self.answers() and self.metric("twin_last_tick_timestamp_seconds")


def kill_repeatedly(twin, kills, chance, tally):
    """Each kill falls in one of the phases, all equally likely, and at any moment within it."""
    start_up = 1.0  # seconds, as last measured
    for number in range(1, kills + 1):
        began = time.monotonic()
        twin.start()
        phase = chance.choice(PHASES)
        if phase == "start-up":
            time.sleep(chance.uniform(0, start_up))
        else:
            eventually(twin.answers)
            start_up = time.monotonic() - began
            if phase == "steady running":
                eventually(twin.has_ticked)
            # Most of a recovery's work is done at its beginning.
            time.sleep(RECOVERY * chance.random() ** 3 if phase == "recovery" else chance.uniform(0, STEADY_RUN))
        assert twin.process.poll() is None, twin.log()
        twin.kill()
        tally[phase] += 1
        if number % 25 == 0:
            print(f"{number} kills so far", file=sys.stderr, flush=True)


def judge_readings(gateway, influx):
    points = influx.query("SELECT signal, value FROM readings")
    copies = Counter((point["signal"], point["value"]) for point in points)
    sent = {(reading.signal, reading.value): reading for reading in gateway.sent}
    misdated = 0
    for point in points:
        reading = sent.get((point["signal"], point["value"]))
        if reading and reading.microseconds not in (None, point["time"]):
            misdated += 1
    return {
        "readings lost": sum((reading.signal, reading.value) not in copies for reading in gateway.acknowledged),
        "readings stored more than once": sum(number > 1 for number in copies.values()),
        "points that nobody sent": len(copies.keys() - sent.keys()),
        "points at a wrong time": misdated,
    }


def judge_alarms(events, heard):
    """An event that the journal itself had lost or doubled would break the alternation of beginnings and ends."""
    broken = 0
    for alarm in {alarm for alarm, _, _ in events}:
        history = ["cleared", *(event for name, event, _ in events if name == alarm)]
        broken += sum(first == second for first, second in pairwise(history))
    return {
        "alarm events that never reached the subscriber": len(set(events) - heard.keys()),
        "alarm events that the journal lacks": len(heard.keys() - set(events)),
        "alarms raised or cleared twice in a row": broken,
    }


def alarm_events(folder):
    rows = peek(folder, "SELECT alarm, event, time FROM alarms ORDER BY id")
    return [(alarm, event, round(moment)) for alarm, event, moment in rows]


def start(stack, kind, folder, *arguments, **options):
    (home := folder / kind.__name__).mkdir()
    program = kind(home, *arguments, **options)
    stack.callback(program.kill)
    program.start()
    return program


def trial(folder, kills, seed):
    """Prints what was done, and gives the number of faults of each kind."""
    tally = Counter()
    (folder / "plant.toml").write_text(PLANT)
    with ExitStack() as stack:
        broker = start(stack, Mosquitto, folder, persistence=True)
        influx = start(stack, InfluxServer, folder)
        heard = stack.enter_context(alarm_subscriber(broker.port))
        options = ["--mqtt", broker.url, "--influx", influx.url, "--data", folder]
        twin = start(stack, KilledTwin, folder, "run", folder / "plant.toml", *options)
        eventually(twin.has_ticked)
        twin.ready()  # the broker keeps nothing for a twin that has never subscribed
        twin.stop()
        gateway = Gateway(broker.port)
        with (
            in_background(gateway.run),
            in_background(outages(broker, broker.stop, random.Random(f"broker {seed}"), tally)),
            in_background(outages(influx, influx.kill, random.Random(f"influx {seed}"), tally)),
        ):
            kill_repeatedly(twin, kills, random.Random(seed), tally)
        twin.start()
        eventually(twin.has_ticked)
        deadline = time.monotonic() + LAST_WAIT
        while True:
            time.sleep(2)
            events = alarm_events(folder)
            faults = judge_readings(gateway, influx) | judge_alarms(events, heard.copy())
            if not any(faults.values()) or time.monotonic() > deadline:
                break
    print(f"Kills of the twin: {kills} (" + ", ".join(f"{tally[phase]} in {phase}" for phase in PHASES) + ")")
    print(f"Outages: {tally['Mosquitto']} of Mosquitto, {tally['InfluxServer']} of InfluxDB")
    bare = sum(reading.microseconds is None for reading in gateway.acknowledged)
    print(f"Readings acknowledged: {len(gateway.acknowledged)}, of which {bare} were bare numbers")
    print(f"Alarm events: {len(events)}, of which {sum(number > 1 for number in heard.values())} came more than once")
    for reason, number in Counter(peek(folder, "SELECT reason FROM rejections")).most_common(3):
        print(f"Set aside {number} times: {reason[0]}")
    return faults | {"kinds of traffic that never flowed": [bare, len(events)].count(0)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kills", type=int, nargs="?", default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        faults = trial(Path(folder), arguments.kills, arguments.seed)
    for fault, number in faults.items():
        print(f"{fault.capitalize()}: {number}")
    print(f"It took {(time.monotonic() - began) / 60:.1f} min.")
    return int(any(faults.values()))


if __name__ == "__main__":
    sys.exit(main())
