"""Locks between processes. They use SQLite's file lock, which is portable and is released when its process ends."""

from __future__ import annotations

import sqlite3
from pathlib import Path


def try_lock(path: Path, patience: float = 0) -> sqlite3.Connection | None:
    """Take the lock, waiting up to ``patience`` seconds. Return None if another process still holds it.

    Close the returned connection to release the lock.
    """
    lock = sqlite3.connect(path, timeout=patience, check_same_thread=False)
    try:
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return None
    return lock
