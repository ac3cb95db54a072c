"""How ``twin refit`` asks a running twin for a fit: through files, so that it takes write access to the data folder."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

from connectors.errors import InputError, ServiceError
from connectors.journal.history import History

REQUEST = "refit.request"
ANSWER = "refit.answer"


def ask(folder: Path, patience: float) -> str:
    """Request a fit, and wait up to ``patience`` seconds for the twin's answer."""
    if not History.exists(folder):
        raise InputError(f"{folder} holds no journal. Give the --data folder of the running twin.")
    (folder / ANSWER).unlink(missing_ok=True)
    (folder / REQUEST).touch()
    deadline = time.monotonic() + patience
    while (folder / REQUEST).exists():
        if time.monotonic() > deadline:
            (folder / REQUEST).unlink(missing_ok=True)
            raise ServiceError(f"No twin answered in {folder} within {patience:g} s. Is it running?")
        time.sleep(0.1)
    return (folder / ANSWER).read_text(encoding="utf-8")


def answer(folder: Path, reply: Callable[[], str]) -> None:
    if (folder / REQUEST).exists():
        (folder / ANSWER).write_text(reply(), encoding="utf-8")
        (folder / REQUEST).unlink(missing_ok=True)
