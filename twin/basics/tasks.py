"""Runs independent tasks on this machine's cores or on a Dask cluster.

A task carries all its data and draws no random number of its own, so its result does not depend on who ran it.
"""

from __future__ import annotations

import logging
import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from importlib.metadata import version
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, Protocol, TypeVar
from urllib.parse import urlsplit

from connectors.errors import InputError, ServiceError

Key = TypeVar("Key")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]  # called with a stage's name, its finished tasks and all its tasks

# Both timeouts are assumptions.
SCHEDULER_TIMEOUT = 10  # s to wait for the scheduler to answer
WORKER_TIMEOUT = 120  # s to wait for a cluster that has no worker


class Runner(Protocol):
    def __call__(self, tasks: Iterable[tuple[Key, Callable[[], Result]]]) -> Iterator[tuple[Key, Result]]:
        """Yield each task's key and result as it finishes. Tasks are taken from ``tasks`` only as workers free up."""


def runner(scheduler: str | None = None, workers: int | None = None) -> AbstractContextManager[Runner]:
    """A runner on the Dask ``scheduler`` at this address, or else on local ``workers`` (by default, one for each core).

    Leaving the context ends any task that is still running on this machine.
    """
    if scheduler is not None:
        if workers:
            raise InputError("Give either --scheduler or --workers: a cluster uses all the workers that it has.")
        return _cluster(scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = workers or cores
    return nullcontext(run_sequentially) if count == 1 else _processes(count)


@cache
def software() -> str:
    """The versions of the packages that can change the last digits of a result."""
    return ", ".join(f"{name} {version(name)}" for name in ("plant-twin", "numpy", "scipy", "numba", "scikit-learn"))


def run_sequentially(tasks: Iterable[tuple[Key, Callable[[], Result]]]) -> Iterator[tuple[Key, Result]]:
    """The runner that runs the tasks one after another in this process."""
    return ((key, task()) for key, task in tasks)


def _as_completed(
    submit: Callable[[Callable[[], Result]], Any],
    first_done: Callable[[list[Any]], Iterable[tuple[Any, Result]]],
    capacity: Callable[[], int],
    tasks: Iterable[tuple[Key, Callable[[], Result]]],
) -> Iterator[tuple[Key, Result]]:
    """Keep up to ``capacity()`` tasks submitted, and yield their results as they finish.

    ``submit`` returns a future. ``first_done`` waits until some of the futures finish, and returns them with results.
    """
    waiting = iter(tasks)
    running: dict[Any, Key] = {}
    while True:
        for key, task in islice(waiting, max(capacity() - len(running), 0)):
            running[submit(task)] = key
        if not running:
            return
        for future, result in first_done(list(running)):
            yield running.pop(future), result


@contextmanager
def _processes(count: int) -> Iterator[Runner]:
    context = multiprocessing.get_context("spawn")  # a fork would copy locks that other threads hold
    worker_end, parent_end = context.Pipe(duplex=False)  # closing the parent's end makes every worker exit

    def first_done(futures: list[Future[Any]]) -> Iterable[tuple[Future[Any], Any]]:
        return ((each, each.result()) for each in wait(futures, return_when=FIRST_COMPLETED).done)

    with worker_end, ProcessPoolExecutor(count, context, _exit_with_parent, (worker_end,)) as pool:
        try:
            yield partial(_as_completed, pool.submit, first_done, lambda: 2 * count)
        except BaseException as error:
            parent_end.close()
            if isinstance(error, BrokenExecutor):
                raise ServiceError("A worker process was killed. If memory ran out, use fewer --workers.") from None
            raise
    parent_end.close()


def _exit_with_parent(pipe: Connection) -> None:
    """Make this worker exit when the parent's end of the pipe closes, which happens however the parent dies."""

    def wait_and_exit() -> None:
        try:
            pipe.poll(None)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent decides
    threading.Thread(target=wait_and_exit, daemon=True).start()


@contextmanager
def _cluster(url: str) -> Iterator[Runner]:
    """A runner on a Dask cluster. If a worker is lost, the scheduler gives its tasks to the others."""
    client = _connect(url)
    import distributed

    def submit(task: Callable[[], object]) -> Any:
        return client.submit(_perform, software(), pickle.dumps(task), pure=False)  # as bytes, which Dask leaves alone

    def first_done(futures: list[Any]) -> Iterable[tuple[Any, Any]]:
        while True:
            try:
                done = distributed.wait(futures, SCHEDULER_TIMEOUT, "FIRST_COMPLETED").done
                return [(each, each.result(WORKER_TIMEOUT)) for each in done]  # a result can be lost with its worker
            except TimeoutError:
                capacity()  # raises if the cluster has lost all its workers

    def capacity() -> int:
        try:
            client.wait_for_workers(1, WORKER_TIMEOUT)
        except TimeoutError:
            raise ServiceError(f"{url} has had no worker for {WORKER_TIMEOUT} s. Run: dask worker {url}") from None
        return 2 * max(int(sum(client.nthreads().values())), 1)

    def run(tasks: Iterable[tuple[Key, Callable[[], Result]]]) -> Iterator[tuple[Key, Result]]:
        try:
            yield from _as_completed(submit, first_done, capacity, tasks)
        except (InputError, ServiceError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            advice = "Check that its scheduler and workers run, and have this release of Plant Twin."
            raise ServiceError(f"The cluster at {url} failed ({cause}). {advice}") from None

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield run


def _connect(url: str) -> Any:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("tcp", "tls") and parts.hostname and parts.port
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--scheduler: {url!r} is not a scheduler address. Write tcp://HOST:8786 or tls://HOST:8786.")
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. In the clone of Plant Twin, run: pip install '.[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its tracebacks repeat what is raised here
    try:
        return distributed.Client(url, timeout=SCHEDULER_TIMEOUT, set_as_default=True)
    except (OSError, TypeError) as error:
        advice = "Check the address, and that dask scheduler runs there."
        raise ServiceError(f"No Dask scheduler answers at {url} ({error}). {advice}") from None


def _perform(expected: str, task: bytes) -> object:
    """Run a pickled task on a Dask worker, provided that the worker has the ``expected`` package versions."""
    if software() != expected:
        raise ServiceError(f"A worker has {software()}, and this machine {expected}. Install the same on all.")
    return pickle.loads(task)()
