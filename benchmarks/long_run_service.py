"""A real ``twin run`` on a real Mosquitto, fed and watched from outside. Needs Linux, for memory and disk counters."""

import sqlite3
import tempfile
import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil
from ingest import launch, publish

from tests.servers import Mosquitto, Twin, eventually

MEGABYTE = 1e6
BURST = 60_000  # packet identifiers have 16 bits


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


class Watched(ExitStack):
    """Counters add up over restarts."""

    def __init__(self, folder, text, *options):
        super().__init__()
        self.data, self._plant, self._options = folder / "data", folder / "plant.toml", options
        self._plant.write_text(text)
        self._samples, self._turn, self._done = [], threading.Lock(), threading.Event()
        self._used = {}  # by process: seconds of CPU, and bytes written

    def __enter__(self):
        folder = Path(tempfile.mkdtemp(dir=self.data.parent))
        self.broker = launch(self, folder / "broker", Mosquitto)
        options = "--mqtt", self.broker.url, "--data", self.data, *self._options
        self.twin = launch(self, folder / "twin", Twin, "run", self._plant, *options).ready()
        self.started = time.monotonic()
        (watcher := threading.Thread(target=self._watch)).start()
        self.callback(watcher.join)
        self.callback(self._done.set)
        return self

    def _watch(self):
        while not self._done.wait(0.5):
            self.sample()

    def sample(self):
        with self._turn, suppress(psutil.Error):
            service = psutil.Process(self.twin.process.pid)
            family = [service, *service.children(recursive=True)]
            for process in family:
                self._used[process] = sum(process.cpu_times()[:2]), process.io_counters().write_bytes
            memory = [process.memory_info() for process in family]
            whole = sum(each.rss - each.shared for each in memory) + max(each.shared for each in memory)
            self._samples.append((memory[0].rss / MEGABYTE, whole / MEGABYTE))

    def memory(self):
        """Since it was last asked: pairs of resident MB, of the service and with its worker. Libraries count once."""
        with self._turn:
            samples, self._samples = self._samples, []
        return samples

    def used(self):
        """Seconds of CPU and bytes written, by the service and its workers."""
        self.sample()
        with self._turn:
            return tuple(map(sum, zip(*self._used.values(), strict=True)))

    def service_cpu(self):
        """Seconds, without the workers, since the last start."""
        return sum(psutil.Process(self.twin.process.pid).cpu_times()[:2])

    def rows(self, query, *values):
        with closing(sqlite3.connect(f"file:{self.data}/journal.sqlite?mode=ro", uri=True, timeout=60)) as db:
            return db.execute(query, values).fetchall()

    def send(self, readings):
        for first in range(0, len(readings), BURST):
            publish(self.broker.port, "works", readings[first : first + BURST])

    def last_tick(self):
        return (self.rows("SELECT time FROM estimates ORDER BY id DESC LIMIT 1") or [[0]])[0][0]

    def reach(self, moment):
        def reached():
            assert self.twin.process.poll() is None, self.twin.log()
            return self.last_tick() >= moment or time.sleep(0.1)

        eventually(reached, 1_800)

    def restart(self, killed):
        self.sample()
        if killed:
            self.twin.kill()
        else:
            assert self.twin.stop() == 0, self.twin.log()
        self.twin.start()
        self.twin.ready()
        self.started = time.monotonic()
