"""Backups. A backup is one ZIP file with a consistent snapshot of the journal and the small files that go with it."""

from __future__ import annotations

import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from connectors.errors import InputError, ServiceError
from connectors.journal.file import JOURNAL, read_only_uri

# Disk space that a backup leaves free, because a running twin stops when its disk is full. An assumption.
RESERVED_BYTES = 100e6


def read_only(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(read_only_uri(path), uri=True))


def require_free_space(folder: Path, size: float) -> None:
    """Raise ServiceError unless ``size`` bytes can be written without using the reserve."""
    free = shutil.disk_usage(folder).free
    needed = size + RESERVED_BYTES
    if free < needed:
        raise ServiceError(
            f"The disk of {folder} has {free / 1e6:.0f} MB free, and this needs {needed / 1e6:.0f}. Make room."
        )


def copy_journal(folder: Path, scratch: Path) -> Path:
    """Copy a snapshot of the journal into ``scratch``, without blocking a twin that is writing to it.

    The disk must have room for twice the journal: once for the copy and once for the ZIP file.
    """
    require_free_space(scratch.parent, 2 * sum(part.stat().st_size for part in folder.glob(f"{JOURNAL}*")))
    try:
        with read_only(folder / JOURNAL) as db:
            db.execute("VACUUM INTO ?", (str(scratch.resolve() / JOURNAL),))
    except sqlite3.Error as error:
        raise ServiceError(f"{folder / JOURNAL} cannot be copied: {error}. Check both disks.") from None
    return scratch / JOURNAL


def pack(files: Mapping[str, Path], stream: BinaryIO) -> None:
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        for name, path in files.items():
            archive.write(path, name)


def unpack(backup: Path, label: str, others: Collection[str], scratch: Path) -> None:
    """Extract the journal into ``scratch``, with any of the files ``others`` that the backup contains.

    ``label`` is the backup's name in error messages.
    """
    with _opened(backup, label) as archive:
        names = [JOURNAL, *(name for name in others if name in archive.namelist())]
    extract(backup, label, {name: scratch / name for name in names})


def extract(backup: Path, label: str, targets: Mapping[str, Path]) -> None:
    """Write each member to its target."""
    with _opened(backup, label) as archive:
        members = {target: archive.getinfo(name) for name, target in targets.items()}
        if any(member.flag_bits & 1 for member in members.values()):
            raise InputError(f"{label} is encrypted. Unpack it with its password, and restore that folder.")
        for target, member in members.items():
            require_free_space(target.parent, member.file_size)
            with archive.open(member) as packed, target.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)


@contextmanager
def _opened(backup: Path, label: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(backup) as archive:
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError, ValueError):
        raise InputError(f"{label} is damaged, or was not made by twin backup. Choose another.") from None
