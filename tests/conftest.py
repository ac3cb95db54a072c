import os
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from connectors.archive import Stream, read_archive
from connectors.mqtt.client import Broker
from tests.failures import without_failure
from tests.plants import ZURICH
from tests.servers import InfluxServer, Mosquitto, Twin
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import load_plant

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TWIN_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"TWIN_NO_SKIPS allows no skipped test: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared_data():
    """Records that may not be redistributed; docs/validation.md names their public sources."""
    folder = Path(os.environ.get("TWIN_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    return folder if folder.is_dir() else pytest.skip(f"{folder} is absent; set TWIN_TEST_DATA to the plant records")


@pytest.fixture(scope="session")
def zurich():
    return load_plant(ZURICH / "plant.toml")


@pytest.fixture(scope="session")
def zurich_readings(zurich):
    return list(Stream([read_archive(ZURICH / "archive.csv", zurich.archive_layout)]))


@pytest.fixture(scope="session")
def zurich_ticks(zurich, zurich_readings):
    return [without_failure(tick) for tick in harness.run(Engine(zurich), zurich_readings)]


@pytest.fixture
def launch(tmp_path):
    """Starts servers and twins, and ends them after the test."""
    started = []

    def start(kind, *arguments, **options):
        folder = tmp_path / f"{kind.__name__}-{len(started)}"
        folder.mkdir()
        started.append(kind(folder, *arguments, **options))
        started[-1].start()
        return started[-1]

    yield start
    for program in reversed(started):
        program.kill()
        print(program.log())


@pytest.fixture
def mosquitto(launch):
    return launch(Mosquitto)


@pytest.fixture
def influx(launch):
    return launch(InfluxServer)


@pytest.fixture
def start_twin(launch):
    return lambda *arguments, **options: launch(Twin, *arguments, **options)


@pytest.fixture
def connect_broker():
    """Starts a twin's client that reconnects at once, and stops it after the test."""
    started = []

    def start(url, topics=(), dropped=()):
        broker = Broker(url, "twin", topics, ("twin/works/status", "offline"))
        broker.dropped_topics = dropped
        broker.last_heard = time.time()
        broker._client.reconnect_delay_set(0.05, 0.05)
        broker.start()
        started.append(broker)
        return broker

    yield start
    for broker in started:
        broker.stop()
