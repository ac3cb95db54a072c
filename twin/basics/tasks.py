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
Progress = Callable[[str, int, int], None]  # a stage, and how many of its tasks are done, of how many

ANSWER_WITHIN, WORKERS_WITHIN = 10, 120  # seconds


class Runner(Protocol):
    def __call__(self, tasks: Iterable[tuple[Key, Callable[[], Result]]]) -> Iterator[tuple[Key, Result]]:
        """Each task's result under its key, in the order in which they end. Tasks are taken as there is room."""


def runner(scheduler: str | None = None, workers: int | None = None) -> AbstractContextManager[Runner]:
    """Leaving the context ends whatever still runs on this machine."""
    if scheduler is not None:
        if workers:
            raise InputError("Give either --scheduler or --workers: a cluster uses all the workers that it has.")
        return _cluster(scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return nullcontext(in_turn) if (workers or cores) == 1 else _processes(workers or cores)


@cache
def software() -> str:
    """The releases that decide a result's last digits."""
    return ", ".join(f"{name} {version(name)}" for name in ("plant-twin", "numpy", "scipy", "numba", "scikit-learn"))


def in_turn(tasks: Iterable[tuple[Key, Callable[[], Result]]]) -> Iterator[tuple[Key, Result]]:
    return ((key, task()) for key, task in tasks)


def _as_they_end(
    submit: Callable[[Callable[[], Result]], Any],
    first_done: Callable[[list[Any]], Iterable[tuple[Any, Result]]],
    room: Callable[[], int],
    tasks: Iterable[tuple[Key, Callable[[], Result]]],
) -> Iterator[tuple[Key, Result]]:
    waiting = iter(tasks)
    running: dict[Any, Key] = {}
    while True:
        for key, task in islice(waiting, max(room() - len(running), 0)):
            running[submit(task)] = key
        if not running:
            return
        for future, result in first_done(list(running)):
            yield running.pop(future), result


@contextmanager
def _processes(count: int) -> Iterator[Runner]:
    context = multiprocessing.get_context("spawn")  # a fork would copy locks that other threads hold
    theirs, ours = context.Pipe(duplex=False)

    def first_done(futures: list[Future[Any]]) -> Iterable[tuple[Future[Any], Any]]:
        return ((each, each.result()) for each in wait(futures, return_when=FIRST_COMPLETED).done)

    with theirs, ProcessPoolExecutor(count, context, _follow, (theirs,)) as pool:
        try:
            yield partial(_as_they_end, pool.submit, first_done, lambda: 2 * count)
        except BaseException as error:
            ours.close()
            if isinstance(error, BrokenExecutor):
                raise ServiceError("A worker process was killed. If memory ran out, use fewer --workers.") from None
            raise
    ours.close()


def _follow(lifeline: Connection) -> None:
    """End when the other end of ``lifeline`` closes, as it does however the parent dies."""

    def end_with_parent() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent decides
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _cluster(url: str) -> Iterator[Runner]:
    """The scheduler gives the tasks of a lost worker to the others."""
    client = _connect(url)
    import distributed

    def submit(task: Callable[[], object]) -> Any:
        return client.submit(_perform, software(), pickle.dumps(task), pure=False)  # as bytes, which Dask leaves alone

    def first_done(futures: list[Any]) -> Iterable[tuple[Any, Any]]:
        while True:
            try:
                done = distributed.wait(futures, ANSWER_WITHIN, "FIRST_COMPLETED").done
                return [(each, each.result(WORKERS_WITHIN)) for each in done]  # a result can be lost with its worker
            except TimeoutError:
                room()

    def room() -> int:
        try:
            client.wait_for_workers(1, WORKERS_WITHIN)
        except TimeoutError:
            raise ServiceError(f"{url} has had no worker for {WORKERS_WITHIN} s. Run: dask worker {url}") from None
        return 2 * max(int(sum(client.nthreads().values())), 1)

    def run(tasks: Iterable[tuple[Key, Callable[[], Result]]]) -> Iterator[tuple[Key, Result]]:
        try:
            yield from _as_they_end(submit, first_done, room, tasks)
        except (InputError, ServiceError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            mend = "Check that its scheduler and workers run, and have this release of Plant Twin."
            raise ServiceError(f"The cluster at {url} failed ({cause}). {mend}") from None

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
        raise InputError(f"--scheduler: {url!r} is no scheduler's address. Write tcp://HOST:8786, or tls://HOST:8786.")
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. In the clone of Plant Twin, run: pip install '.[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its tracebacks repeat what is raised here
    try:
        return distributed.Client(url, timeout=ANSWER_WITHIN, set_as_default=True)
    except (OSError, TypeError) as error:
        mend = "Check the address, and that dask scheduler runs there."
        raise ServiceError(f"No Dask scheduler answers at {url} ({error}). {mend}") from None


def _perform(expected: str, task: bytes) -> object:
    if software() != expected:
        raise ServiceError(f"A worker has {software()}, and this machine {expected}. Install the same on all.")
    return pickle.loads(task)()
