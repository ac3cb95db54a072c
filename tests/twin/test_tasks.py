import os
import socket
import sys
from functools import partial

import distributed
import pytest
from click.testing import CliRunner

from connectors.errors import InputError, ServiceError
from replay.cli import replay
from tests.calibrations import BRIEFLY, brief, calibrated, results
from tests.lines import edited
from tests.plants import ZURICH
from tests.servers import Program, eventually
from twin.basics import tasks

ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Scheduler(Program):
    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"tcp://127.0.0.1:{self.port}"
        self.command = [sys.executable, "-m", "dask", "scheduler", "--port", str(self.port), *ON_LOOPBACK]


class Worker(Program):
    def __init__(self, folder, url):
        super().__init__(folder)
        self.url = f"tcp://127.0.0.1:{self.port}"
        self.command = [sys.executable, "-m", "dask", "worker", url, "--worker-port", str(self.port), *ON_LOOPBACK]
        self.command += ["--nthreads", "1", "--no-nanny", "--local-directory", folder]


def replayed(folder, out, *flags):
    """The files of two plants that share an archive."""
    text = (ZURICH / "plant.toml").read_text(encoding="utf-8")
    plants = [folder / "a.toml", folder / "b.toml"]
    for path in plants:
        path.write_text(edited('name = "zurich"', f'name = "{path.stem}"', text=text), encoding="utf-8")
    hours = (ZURICH / "archive.csv").read_text(encoding="utf-8").splitlines(keepends=True)[:5]
    (folder / "hours.csv").write_text("".join(hours), encoding="utf-8")
    arguments = [*plants, folder / "hours.csv", "--out", folder / out, *flags]
    assert CliRunner().invoke(replay, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    return {path.relative_to(folder / out).as_posix(): path.read_bytes() for path in (folder / out).glob("*/*")}


@pytest.mark.slow
def test_a_cluster_that_loses_a_busy_worker_calibrates_and_replays_as_one_machine_does(launch, tmp_path):
    scheduler = launch(Scheduler)
    workers = {each.url: each for each in (launch(Worker, scheduler.url) for _ in range(2))}
    with distributed.Client(scheduler.url, set_as_default=False) as observer:
        observer.wait_for_workers(2, 90)

        def lose_a_worker(stage, done, total):
            if len(workers) == 2 and done:
                busy = next((url for url, running in observer.processing().items() if running), None)
                if busy:
                    workers.pop(busy).kill()

        result = calibrated(tmp_path, *BRIEFLY, "--scheduler", scheduler.url, progress=lose_a_worker)
        eventually(lambda: observer.nthreads().keys() == workers.keys())
    assert (result.exit_code, len(workers)) == (0, 1)
    assert results(tmp_path) == brief()[1]
    there = replayed(tmp_path, "there", "--scheduler", scheduler.url)
    assert {"a/estimates.csv", "b/report.html"} <= there.keys()
    assert there == replayed(tmp_path, "here", "--workers", 1)


def test_local_workers_return_each_result_under_its_key_and_a_killed_one_is_reported():
    with pytest.raises(ServiceError, match="A worker process was killed"), tasks.runner(workers=2) as run:
        assert dict(run((base, partial(pow, base, 2)) for base in range(9))) == {n: n * n for n in range(9)}
        list(run([("dies", partial(os._exit, 1))]))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(tasks, "SCHEDULER_TIMEOUT", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ServiceError, match=f"No Dask scheduler answers at {url}"), tasks.runner(url):
            pass


@pytest.mark.parametrize("url", ["127.0.0.1", "tcp://127.0.0.1", "tcp://127.0.0.1:port"])
def test_a_malformed_scheduler_address_is_refused(url):
    with pytest.raises(InputError, match="is not a scheduler address"), tasks.runner(url):
        pass
