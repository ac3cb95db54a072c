"""Files that appear whole or not at all, and text that is safe to open in a spreadsheet."""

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
def inert(text: str | bytes) -> str:
    """Control characters and stray bytes become escapes, and an apostrophe stands before what could be a formula."""
    decoded = text.decode(errors="backslashreplace") if isinstance(text, bytes) else text
    return _FORMULA.sub(r"\1'", _CONTROL.sub(lambda match: ascii(match[0])[1:-1], decoded))


@contextmanager
def replacing(out: Path, flag: str = "--out") -> Iterator[Path]:
    """A folder whose files replace those in ``out`` once all are whole. ``flag`` is the option that named it."""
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
    """The same for one file. A link is followed, and a pipe or a device is written to as it is."""
    if out.is_dir():
        raise InputError(f"{out}: cannot be written, for it is a folder. Give {flag} the name of a file.")
    if out.exists() and not out.is_file():
        yield out
        return
    target = out.resolve() if out.is_symlink() else out
    with replacing(target.parent, flag) as folder:
        yield folder / target.name


def write_secret(path: Path, text: str) -> None:
    """Only its owner may read it, and it is on disk when this returns."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="utf-8") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(path)


def sync(path: Path) -> None:
    """Bring a file to the disk, or the names in a folder where the system allows that."""
    if os.name == "posix" or path.is_file():
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
