"""A backup: one ZIP file that holds a journal as it stood at one moment, and the small files that go with it."""

from __future__ import annotations

import os
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Collection, Mapping
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from connectors.errors import InputError, ServiceError
from connectors.journal import JOURNAL, read_only_uri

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
    try:
        with zipfile.ZipFile(backup) as archive:
            members = [archive.getinfo(JOURNAL), *(each for each in archive.infolist() if each.filename in others)]
            need_room(scratch.parent, sum(member.file_size for member in members))
            encrypted = any(member.flag_bits & 1 for member in members)
            for member in () if encrypted else members:
                archive.extract(member, scratch)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError, ValueError):
        raise InputError(f"{label} is damaged, or is no file from twin backup. Choose another.") from None
    if encrypted:
        raise InputError(f"{label} is encrypted. Unpack it with its password, and restore that folder.")


def sync(path: Path) -> None:
    """Bring a file to the disk, or the names in a folder where the system allows that."""
    if os.name == "posix" or path.is_file():
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
