"""The services of compose.yaml as plain processes, with their containers' paths and hosts moved to this machine."""

import json
import os
import re
import shutil
import subprocess
import sys
import urllib.parse
from pathlib import Path

import pytest

from tests.servers import Mosquitto, Program, Twin, find, free_port
from tests.twin.service.rig import QUICK

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def compose():
    """Its ``config`` needs no Docker engine."""
    if (own := Path(sys.prefix, "tools/bin/docker-compose")).exists():
        return [own]
    if subprocess.run([find("docker"), "compose", "version"], capture_output=True).returncode:
        pytest.skip("Docker Compose is not installed; make test says how to get it")
    return ["docker", "compose"]


class Stack:
    """A copy of deploy/, set up as the manual says."""

    def __init__(self, folder):
        self.folder = folder / "deploy"
        shutil.copytree(DEPLOY, self.folder, ignore=shutil.ignore_patterns("secrets", "plant", ".env", "*.override.*"))
        (self.folder / "plant").mkdir()
        (self.folder / "plant/plant.toml").write_text(QUICK)
        run(self.folder / "make-secrets.sh")
        self.config = json.loads(run(*compose(), "config", "--format", "json", cwd=self.folder).stdout)
        self.services = self.config["services"]
        self.ports = {name: free_port() for name in self.services}

    def secret(self, name):
        return Path(self.config["secrets"][name]["file"]).read_text()

    def moved(self, service, text):
        """A path is moved only if that service mounts it, so what compose.yaml leaves out is missing here too."""
        described, own = self.services[service], self.folder / "containers" / service
        places = {"/run/secrets": own / "secrets"} | dict.fromkeys(described["tmpfs"], own / "tmp")
        for volume in described["volumes"]:
            bound = volume["type"] == "bind"
            places[volume["target"]] = Path(volume["source"]) if bound else self.folder / "volumes" / volume["source"]
        for path in places.values():
            path.mkdir(parents=True, exist_ok=True)
        for secret in described["secrets"]:
            shutil.copy(self.config["secrets"][secret["source"]]["file"], own / "secrets" / secret["source"])
        text = re.sub(rf"(?<![\w/])(?:{'|'.join(places)})", lambda match: str(places[match[0]]), text)
        for host, port in {"mosquitto": 1883, "influxdb": 8086, "twin": 8050}.items():
            if self.services[host].get("networks", {}).keys() & described.get("networks", {}).keys():
                text = text.replace(f"{host}:{port}", f"127.0.0.1:{self.ports[host]}")
        return text

    def move_file(self, service, name):
        (path := self.folder / service / name).write_text(self.moved(service, path.read_text()))
        return path

    def environment(self, service):
        """That of the twin's image, and over it the service's."""
        variables = dict(re.findall(r"(TWIN_\w+)=(\S+)", (ROOT / "Dockerfile").read_text()))
        variables |= self.services[service].get("environment", {})
        moved = {name: self.moved(service, value) for name, value in variables.items()}
        return {**os.environ, "PATH": os.pathsep.join([f"{sys.prefix}/bin", os.environ["PATH"], "/usr/sbin"]), **moved}

    def words(self, service, key):
        return [self.moved(service, word) for word in self.services[service][key]]


class ShippedMosquitto(Mosquitto):
    def __init__(self, folder, stack):
        super().__init__(folder)
        self.stack, self.port = stack, stack.ports["mosquitto"]
        stack.move_file("mosquitto", "start.sh")
        settings = stack.move_file("mosquitto", "mosquitto.conf")
        text = settings.read_text().replace("listener 1883", f"listener {self.port} 127.0.0.1")
        settings.write_text("user root\n" * (os.geteuid() == 0) + text)
        self.command, self.environment = stack.words("mosquitto", "entrypoint"), stack.environment("mosquitto")

    def client_of(self, name, topic="twin/#"):
        self.account = name, self.stack.secret(f"mqtt_{name}")
        return self.client(topic)


class ShippedTwin(Twin):
    def __init__(self, folder, stack):
        moved = {"0.0.0.0": "127.0.0.1", "plant.toml": stack.folder / "plant/plant.toml"}
        words = [moved.get(word, word) for word in stack.words("twin", "command")]
        super().__init__(folder, *words, environment=stack.environment("twin"))
        self.port = stack.ports["twin"]
        self.command[-1] = str(self.port)


class ShippedPrometheus(Program):
    def __init__(self, folder, stack):
        super().__init__(folder)
        settings = stack.move_file("prometheus", "prometheus.yml")
        settings.write_text(settings.read_text().replace(": 30s", ": 1s"))
        listen = f"--web.listen-address=127.0.0.1:{self.port}"
        self.command = [find("prometheus"), *stack.words("prometheus", "command"), listen]

    def query(self, expression):
        status, text = self.get("/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
        assert status in (200, 503), text  # 503 while it starts
        return json.loads(text)["data"]["result"] if status == 200 else []
