"""Runs jobs in another process, because a thread that hangs cannot be ended."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from twin.service import memory


class JobError(Exception):
    """The job raised, crashed or ran out of time."""


class Worker:
    """One job at a time. The process is kept between jobs, and replaced after a crash or a time-out."""

    def __init__(self, stopping: threading.Event, *, low_priority: bool = False) -> None:
        self._stopping = stopping
        self._low_priority = low_priority
        self._child: tuple[BaseProcess, Connection] | None = None
        self._lock = threading.RLock()
        self._last_used = 0.0  # on the monotonic clock

    def run(self, job: Callable[[], object], timeout: float) -> object:
        with self._lock:
            try:
                return self._run(job, timeout)
            finally:
                self._last_used = time.monotonic()

    def rest(self, idle: float) -> None:
        """End the process if it has had no job for ``idle`` seconds, because it holds about 200 MB."""
        if self._lock.acquire(blocking=False):
            try:
                if time.monotonic() - self._last_used > idle:
                    self.close()
            finally:
                self._lock.release()

    def _run(self, job: Callable[[], object], timeout: float) -> object:
        deadline = time.monotonic() + timeout
        if self._child is None or not self._child[0].is_alive():
            self._child = _spawn(self._low_priority)
        pipe = self._child[1]
        try:
            pipe.send(job)
            while not pipe.poll(0.1):
                if self._stopping.is_set() or time.monotonic() > deadline:
                    self.close()
                    raise JobError(f"it did not finish within {timeout:g} s")
            problem, result = pipe.recv()
        except (EOFError, OSError):
            self.close()
            raise JobError("its process crashed") from None
        if problem:
            raise JobError(problem)
        return result

    def close(self) -> None:
        with self._lock:
            if self._child:
                process, pipe = self._child
                process.kill()
                process.join()
                process.close()
                pipe.close()
                self._child = None


def _spawn(low_priority: bool) -> tuple[BaseProcess, Connection]:
    context = multiprocessing.get_context("spawn")  # a fork would copy locks that other threads hold
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), name="twin-worker", daemon=True)
    process.start()
    theirs.close()
    if low_priority and process.pid and hasattr(os, "setpriority"):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, 10)
    return process, ours


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the service decides when to stop
    threading.Thread(target=_end_with_parent, daemon=True).start()
    while True:
        try:
            job = pipe.recv()
        except (EOFError, OSError):
            return
        try:
            pipe.send((None, job()))
        except Exception as error:
            pipe.send((f"{type(error).__name__}: {error}", None))
        del job
        memory.give_back()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
