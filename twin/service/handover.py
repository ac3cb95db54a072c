"""How a running twin lends its data folder to ``twin restore``, and takes it back.

The request counts only while its sender holds a lock. If that process is killed, the twin carries on by itself.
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

REQUEST, TURN = "restore.request", "restore.lock"
PATIENCE = 180.0  # seconds for a twin to stop or start; its first tick may be compiling the plant model


@contextmanager
def sole_restore(folder: Path) -> Iterator[None]:
    if not (turn := try_lock(folder / TURN, patience=1)):
        raise ServiceError(f"Another restore is at work in {folder}. Wait for it to end.")
    with closing(turn):
        (folder / REQUEST).unlink(missing_ok=True)
        yield


@contextmanager
def borrowed(folder: Path) -> Iterator[bool]:
    """Within ``sole_restore``: have the folder alone, and say whether a twin has paused for it."""
    claim = try_lock(folder / LOCK)
    running = claim is None
    (folder / REQUEST).touch()  # a twin that starts meanwhile waits too
    if not (claim := claim or try_lock(folder / LOCK, PATIENCE)):
        (folder / REQUEST).unlink()
        raise ServiceError(f"The twin in {folder} did not pause within {PATIENCE:g} s. Stop it, and restore again.")
    with closing(claim):
        yield running
    if not running:
        (folder / REQUEST).unlink()


def taken_back(folder: Path) -> bool:
    """After ``sole_restore``: wait for the paused twin, and say whether it runs again."""
    deadline = time.monotonic() + PATIENCE
    while (waiting := (folder / REQUEST).exists()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return not waiting


def wanted(folder: Path) -> bool:
    """Asked by a running twin, which thereby also says that it runs."""
    if not (folder / REQUEST).exists():
        return False
    if not (turn := try_lock(folder / TURN)):
        return True
    with closing(turn):
        (folder / REQUEST).unlink(missing_ok=True)
    return False


def wait_for(folder: Path, stop: threading.Event) -> bool:
    """Wait until no restore has the folder. False if the twin is told to stop first."""
    while (folder / REQUEST).exists() and not stop.is_set():
        if turn := try_lock(folder / TURN, patience=0.2):
            turn.close()
            break
    return not stop.is_set()
