"""Real programs on free loopback ports."""

import base64
import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import contextmanager, suppress
from itertools import cycle, islice

import paho.mqtt.client as paho
import pytest
import trustme

OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))
# Below the ports that the kernel hands out, and apart from the other worker's, so that none is taken before its use.
_PORTS = cycle(range(20_000 + os.getpid() % 23, 32_000, 23))


def find(program):
    folders = [f"{sys.prefix}/tools/bin", f"{sys.prefix}/bin", os.environ["PATH"], "/usr/sbin"]
    path = shutil.which(program, path=os.pathsep.join(folders))
    return path or pytest.skip(f"{program} is not installed; make test says how to get it")


def free_port():
    for port in islice(_PORTS, 500):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def eventually(check, timeout=90):
    deadline = time.monotonic() + timeout
    while not (result := check()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


def twin(*arguments, **options):
    command = [sys.executable, "-m", "twin", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=1_200, **options)


class Program:
    environment = None

    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=self.environment)
        eventually(self._listens)

    def _listens(self):
        assert self.process.poll() is None, self.log()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def log(self):
        return (self.folder / "log").read_text(errors="replace")[-4000:]

    def get(self, route, data=None, headers=None):
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{route}", data, headers or {})
        try:
            with OPENER.open(request, timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()


class Mosquitto(Program):
    def __init__(self, folder, account=None, tls=False, persistence=False, settings=(), access=None):
        super().__init__(folder)
        self.command = [find("mosquitto"), "-c", folder / "conf"]
        self.url, self.account, self.tls = f"mqtt{'s' * tls}://127.0.0.1:{self.port}", account, tls
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "max_queued_messages 1000000"]
        lines.append("set_tcp_nodelay true")
        if persistence:
            lines += ["persistence true", f"persistence_location {folder}/"]
        lines.append(f"allow_anonymous {'false' if account else 'true'}")
        if account:
            subprocess.run([find("mosquitto_passwd"), "-c", "-b", folder / "passwords", *account], check=True)
            lines.append(f"password_file {folder}/passwords")
        if tls:
            authority = trustme.CA()
            authority.cert_pem.write_to_path(folder / "ca.pem")
            authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
            lines += [f"certfile {folder}/server.pem", f"keyfile {folder}/server.pem"]
        if access is not None:
            (folder / "access").write_text(access)
            lines.append(f"acl_file {folder}/access")
        (folder / "conf").write_text("\n".join([*lines, *settings]) + "\n")

    def allow(self, access):
        """Change the access list, as an administrator would, without ending any connection."""
        (self.folder / "access").write_text(access)
        reloads = self.log().count("Reloading config")
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.log().count("Reloading config") > reloads)

    @contextmanager
    def client(self, topic="twin/#"):
        """A bare paho client; ``client.heard`` lists (topic, text, retained)."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.heard, subscribed = [], []
        client.on_message = lambda _c, _u, m: client.heard.append((m.topic, m.payload.decode(), m.retain))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.reconnect_delay_set(0.2, 0.2)
        if self.account:
            client.username_pw_set(*self.account)
        if self.tls:
            client.tls_set(str(self.folder / "ca.pem"))
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        client.subscribe(topic, 1)
        eventually(lambda: subscribed)
        try:
            yield client
        finally:
            client.disconnect()
            client.loop_stop()


class InfluxServer(Program):
    def __init__(self, folder, account=None, certificate=None):
        super().__init__(folder)
        self.command, self.account = [find("influxd"), "run", "-config", folder / "conf"], account
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}/plant"
        (folder / "conf").write_text(f"""
            reporting-enabled = false
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            https-enabled = {str(bool(certificate)).lower()}
            https-certificate = "{certificate or ""}"
            auth-enabled = {str(bool(account)).lower()}
        """)

    def query(self, statement):
        """The rows, as dictionaries."""
        login = self.account and {
            "Authorization": "Basic " + base64.b64encode(":".join(self.account).encode()).decode()
        }
        text = self.get("/query?" + urllib.parse.urlencode({"db": "plant", "epoch": "u", "q": statement}), b"", login)[
            1
        ]
        series = json.loads(text)["results"][0].get("series", [])
        return [dict(zip(entry["columns"], row, strict=True)) for entry in series for row in entry["values"]]


class Twin(Program):
    def __init__(self, folder, *arguments, environment=None):
        super().__init__(folder)
        self.command = [sys.executable, "-m", "twin", *map(str, arguments), "--port", str(self.port)]
        self.environment = {**os.environ, **(environment or {})}

    def ready(self):
        eventually(lambda: self.get("/readyz")[0] == 200)
        return self

    def metric(self, name):
        """Its value, or 0 while it has none; ``name`` includes the labels."""
        lines = self.get("/metrics")[1].splitlines()
        return next((float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"{name} ")), 0)

    def alarms(self):
        return {alarm["alarm"]: alarm for alarm in self.status()["alarms"]}

    def status(self):
        return json.loads(self.get("/api/v1/status")[1])
