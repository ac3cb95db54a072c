"""A running twin with its console, fed straight through its journal."""

import base64
import json
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from unittest.mock import patch

from tests.plants import PLANT
from tests.servers import OPENER, eventually
from twin.cli.run import running
from twin.processes.plant_file import parse_plant
from twin.service.service import Settings
from twin.service.worker import Worker

WORKS = PLANT.replace("schedule = {", 'timezone = "Europe/Zurich"\nschedule = { sensitivity = "1 d",')


class Console:
    def __init__(self, service, address):
        self.service, self.address = service, address

    def feed(self, readings):
        self.service.journal.receive(sorted(readings), (), time.time())
        last = max(readings).time // self.service.plant.schedule.tick * self.service.plant.schedule.tick
        eventually(lambda: (self.service.snapshot.time or 0) >= last)

    def call(self, route, body=None, account=None, **headers):
        """The status, the answer, and the answer's headers."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if account:
            headers["Authorization"] = "Basic " + base64.b64encode(":".join(account).encode()).decode()
        if body is not None:
            body, headers = json.dumps(body).encode(), {"Content-Type": "application/json", **headers}
        url = self.address + (route[1:] if route.startswith("/") else f"api/v1/{route}")
        try:
            response = OPENER.open(urllib.request.Request(url, body, headers), timeout=60)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            text = response.read().decode()
        return (
            response.status,
            json.loads(text) if "json" in response.headers["Content-Type"] else text,
            response.headers,
        )

    def get(self, route):
        status, answer, _ = self.call(route)
        assert status == 200, answer
        return answer


@contextmanager
def console(folder, text=WORKS, port=0, clock="data"):
    """Jobs run in this process, for a worker takes seconds to start."""
    with (
        patch.object(Worker, "run", lambda _, job, timeout: job()),
        running([(parse_plant(text), Settings(folder, clock=clock))], "127.0.0.1", port) as ((service,), address),
    ):
        yield Console(service, address)
