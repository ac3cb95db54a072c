"""How a running twin pauses so that ``twin restore`` can use its data folder, and then resumes.

The restore creates a request file, which counts only while it also holds the restore lock. So if the restore is killed,
the twin resumes by itself.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from connectors.errors import ServiceError
from connectors.journal.file import LOCK
from connectors.journal.locks import try_lock

REQUEST = "restore.request"
RESTORE_LOCK = "restore.lock"
TIMEOUT = 180.0  # seconds for a twin to stop or start; its first tick may be compiling the plant model


@contextmanager
def sole_restore(folder: Path) -> Iterator[None]:
    """Hold the restore lock, so that only one restore runs in the folder."""
    lock = try_lock(folder / RESTORE_LOCK, patience=1)
    if not lock:
        raise ServiceError(f"Another restore is at work in {folder}. Wait for it to end.")
    with closing(lock):
        (folder / REQUEST).unlink(missing_ok=True)
        yield


@contextmanager
def borrowed(folder: Path) -> Iterator[bool]:
    """Within ``sole_restore``: take the folder for exclusive use. Yields whether a twin has paused for it."""
    claim = try_lock(folder / LOCK)
    running = claim is None
    (folder / REQUEST).touch()  # a twin that starts meanwhile waits too
    claim = claim or try_lock(folder / LOCK, TIMEOUT)
    if not claim:
        (folder / REQUEST).unlink()
        raise ServiceError(f"The twin in {folder} did not pause within {TIMEOUT:g} s. Stop it, and restore again.")
    with closing(claim):
        yield running
    if not running:
        (folder / REQUEST).unlink()


def taken_back(folder: Path) -> bool:
    """After ``sole_restore``: wait for the paused twin, and return whether it has resumed."""
    deadline = time.monotonic() + TIMEOUT
    while (waiting := (folder / REQUEST).exists()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return not waiting


def wanted(folder: Path) -> bool:
    """For a running twin: whether a restore asks it to pause.

    Once the restore has ended, this deletes the request, which tells ``taken_back`` that the twin has resumed.
    """
    if not (folder / REQUEST).exists():
        return False
    lock = try_lock(folder / RESTORE_LOCK)
    if not lock:
        return True
    with closing(lock):
        (folder / REQUEST).unlink(missing_ok=True)
    return False


def wait_for(folder: Path, stop: threading.Event) -> bool:
    """Wait until no restore has the folder. False if the twin is told to stop first."""
    while (folder / REQUEST).exists() and not stop.is_set():
        if lock := try_lock(folder / RESTORE_LOCK, patience=0.2):
            lock.close()
            break
    return not stop.is_set()
