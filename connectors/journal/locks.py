"""Locks between processes. SQLite's own is portable, and ends with the process that holds it."""

from __future__ import annotations

import sqlite3
from pathlib import Path


def try_lock(path: Path, patience: float = 0) -> sqlite3.Connection | None:
    """The lock, held until it is closed; None if another process still has it after ``patience`` seconds."""
    lock = sqlite3.connect(path, timeout=patience, check_same_thread=False)
    try:
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return None
    return lock
