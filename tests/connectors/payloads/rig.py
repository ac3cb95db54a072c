"""A router built from the lines of a plant file, as the service builds it."""

import json

from connectors.mqtt.client import Message
from connectors.payloads.router import RouterOutput
from twin.processes.plant_file import parse_plant
from twin.service.routing import router

NOON = 1_738_324_800.0  # 2025-01-31 12:00 UTC


def plant_text(mqtt="", **signals):
    lines = [f'{name} = {{ unit = "mg/L"{keys and ", "}{keys} }}' for name, keys in signals.items()]
    return "\n".join(['version = 1\nname = "works"', f"mqtt = {{ {mqtt} }}", "[signals]", *lines, ""])


class Rig:
    """Times are seconds after noon, and readings are (time, signal, value, quality)."""

    def __init__(self, mqtt="", **signals):
        self.router = router(parse_plant(plant_text(mqtt, **signals)))
        self.reasons, self.requests = [], []

    def send(self, topic, payload, at=9, delayed=False):
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        output = RouterOutput()
        self.router.take(Message(topic, payload, NOON + at, delayed), output)
        return self._gather(output)

    def wait(self, *times, listening=True):
        output = RouterOutput()
        for at in times:
            self.router.pass_time(NOON + at, listening, output)
        return self._gather(output)

    def _gather(self, output):
        self.reasons += [rejection.reason for rejection in output.rejections]
        self.requests += output.requests
        return [(round(r.time - NOON, 6), r.signal, r.value, r.quality) for r in output.readings]
