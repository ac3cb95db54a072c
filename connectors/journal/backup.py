"""A backup: one ZIP file that holds a journal as it stood at one moment, and the small files that go with it."""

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

SPARE = 100e6  # bytes that stay free, for a running twin stops when its disk is full


def read_only(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(read_only_uri(path), uri=True))


def need_room(folder: Path, size: float) -> None:
    if (free := shutil.disk_usage(folder).free) < size + SPARE:
        raise ServiceError(
            f"The disk of {folder} has {free / 1e6:.0f} MB free, and this needs {(size + SPARE) / 1e6:.0f}. Make room."
        )


def copy_journal(folder: Path, scratch: Path) -> Path:
    """A consistent copy in ``scratch``, with room beside it to pack it. A twin that is writing is not held up."""
    need_room(scratch.parent, 2 * sum(part.stat().st_size for part in folder.glob(f"{JOURNAL}*")))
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
    """Write the journal, and those of ``others`` that the backup has. ``label`` names it in messages."""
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
            need_room(target.parent, member.file_size)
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
        raise InputError(f"{label} is damaged, or is no file from twin backup. Choose another.") from None
