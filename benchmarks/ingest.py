"""Durable ingest by ``twin run`` against a bare paho subscriber that only counts, on the same Mosquitto.

Each subscriber is paused while the broker takes a burst for it, so the publisher sets no pace. They take turns.
Needs Linux, for the processes' CPU time.
"""

import os
import signal
import socket
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from connectors.payloads.native import encode
from connectors.records import Reading
from tests.plants import PLANT, STEADY
from tests.servers import InfluxServer, Mosquitto, Twin, eventually

MESSAGES, ROUNDS = 30_000, 5
BARE = """
import sys
import paho.mqtt.client as paho

def count(client, data, message):
    global heard
    heard += 1
    if heard % int(sys.argv[2]) == 0:
        print(flush=True)

heard = 0
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.on_message, client.on_subscribe = count, lambda *_: print(flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("bare/#", 1)
client.loop_forever()
"""


def cpu_seconds(process):
    ticks = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def publish(port, root, readings):
    """In MQTT 3.1.1 packets made here, for paho takes longer to send a burst than the subscribers to read it."""

    def packet(kind, body):
        assert len(body) < 128
        return bytes([kind, len(body)]) + body

    packets = [packet(0x10, b"\0\4MQTT\4\2\0\0\0\4load")]
    for number, reading in enumerate(readings, 1):
        topic = f"{root}/{reading.signal}".encode()
        packets.append(packet(0x32, len(topic).to_bytes(2) + topic + number.to_bytes(2) + encode(reading)))
    with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rb") as answers:
        link.sendall(b"".join(packets))
        answers.read(4 * len(packets))


def drain(broker, root, readings, process, wait):
    """Messages a second, and microseconds of CPU for each."""
    process.send_signal(signal.SIGSTOP)
    publish(broker.port, root, readings)
    cpu, begin = cpu_seconds(process), time.perf_counter()
    process.send_signal(signal.SIGCONT)
    wait()
    return len(readings) / (time.perf_counter() - begin), (cpu_seconds(process) - cpu) / len(readings) * 1e6


def launch(stack, folder, kind, *arguments):
    folder.mkdir()
    program = kind(folder, *arguments)
    stack.callback(program.kill)
    program.start()
    return program


def start_twin(stack, folder, name, *options):
    (plant := folder / f"{name}.toml").write_text(PLANT.replace('"works"', f'"{name}"'))
    return launch(stack, folder / name, Twin, "run", plant, "--data", folder / name, *options).ready()


def await_readings(service, total):
    with closing(sqlite3.connect(service.folder / "journal.sqlite")) as db:
        eventually(lambda: db.execute("SELECT count(*) FROM readings").fetchone()[0] >= total)


def journal_readings(service):
    with closing(sqlite3.connect(service.folder / "journal.sqlite")) as db:
        return [Reading(*row) for row in db.execute("SELECT time, signal, value FROM readings ORDER BY id")]


def measure(stack, folder):
    broker, influx = launch(stack, folder / "broker", Mosquitto), launch(stack, folder / "influx", InfluxServer)
    twins = {
        "journal": start_twin(stack, folder, "journal", "--mqtt", broker.url),
        "influxdb": start_twin(stack, folder, "influxdb", "--mqtt", broker.url, "--influx", influx.url),
    }
    bare = subprocess.Popen([sys.executable, "-c", BARE, str(broker.port), str(MESSAGES)], stdout=subprocess.PIPE)
    stack.enter_context(bare)
    stack.callback(bare.kill)
    bare.stdout.readline()
    figures, sent, origin = {"bare": [], **{name: [] for name in twins}}, [], time.time() // 1 - 86_400
    for _ in range(ROUNDS):
        moments = range(len(sent) // len(STEADY), (len(sent) + MESSAGES) // len(STEADY))
        burst = [Reading(origin + moment, name, value) for moment in moments for name, value in STEADY.items()]
        sent += burst
        figures["bare"].append(drain(broker, "bare", burst, bare, bare.stdout.readline))
        for name, service in twins.items():
            stored = partial(await_readings, service, len(sent))
            figures[name].append(drain(broker, name, burst, service.process, stored))
            eventually(lambda service=service: not service.metric("twin_influx_backlog_rows"))
    intact = all(journal_readings(service) == sent for service in twins.values())
    return figures, intact and influx.query("SELECT count(value) FROM readings")[0]["count"] == len(sent)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as programs:
        results, complete = measure(programs, Path(scratch))
    ratios = []
    for subscriber, rounds in results.items():
        shares = [rate / peer for (rate, _), (peer, _) in zip(rounds, results["bare"], strict=True)]
        rate, cpu = (statistics.median(column) for column in zip(*rounds, strict=True))
        ratios.append(statistics.median(shares))
        print(
            f"{subscriber:9} {rate:7,.0f} messages/s, {cpu:4.0f} µs of CPU each,"
            f" {ratios[-1]:.2f} of the bare rate ({min(shares):.2f} to {max(shares):.2f})"
        )
    print(f"{ROUNDS * MESSAGES:,} readings each:", "none lost or doubled" if complete else "SOME LOST OR DOUBLED")
    sys.exit(not complete or min(ratios) < 0.5)
