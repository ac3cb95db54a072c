"""Writes files atomically, so that no reader sees half a file, and escapes text for spreadsheets."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from connectors.errors import InputError

# A spreadsheet set to another list separator starts a new cell at a semicolon, whatever the quotes say.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-+=@＝＋－＠])""")  # noqa: RUF001
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


@lru_cache(maxsize=4_096)
def spreadsheet_safe(text: str | bytes) -> str:
    """Make text safe for a CSV cell that may be opened in a spreadsheet.

    Control characters and invalid bytes are escaped, and an apostrophe is put before anything that could be a formula.
    """
    decoded = text.decode(errors="backslashreplace") if isinstance(text, bytes) else text
    return _FORMULA.sub(r"\1'", _CONTROL.sub(lambda match: ascii(match[0])[1:-1], decoded))


@contextmanager
def replacing(out: Path, flag: str = "--out") -> Iterator[Path]:
    """Yield a temporary folder. When the block ends without error, its files replace those in the folder ``out``.

    ``flag`` is the command-line option that named ``out``, for error messages.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".writing-", dir=out)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Choose another {flag}.") from None
    with scratch as name:
        yield Path(name)
        for path in list(Path(name).iterdir()):
            path.replace(out / path.name)


@contextmanager
def replacing_file(out: Path, flag: str = "--out") -> Iterator[Path]:
    """Yield a temporary path. When the block ends without error, that file replaces ``out``.

    A symbolic link is followed. A pipe or a device is written to directly.
    """
    if out.is_dir():
        raise InputError(f"{out}: cannot be written, because it is a folder. Give {flag} the name of a file.")
    if out.exists() and not out.is_file():
        yield out
        return
    target = out.resolve() if out.is_symlink() else out
    with replacing(target.parent, flag) as folder:
        yield folder / target.name


def write_secret(path: Path, text: str) -> None:
    """Write a file that only its owner may read, and flush it to disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="utf-8") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(path)


def sync(path: Path) -> None:
    """Flush a file to disk, or a folder's entries where the operating system allows that."""
    if os.name == "posix" or path.is_file():
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
