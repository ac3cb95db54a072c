"""Backs up and restores the files that a plant file refers to."""

from __future__ import annotations

import shutil
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath

from connectors.errors import InputError
from connectors.files.json_documents import read_document, write_document
from connectors.files.writing import replacing_file, sync
from connectors.journal.backup import extract

INDEX = "files.json"  # the backup's list of these files
VERSION = 1  # of the index's format
ELSEWHERE = "elsewhere"  # the backup's folder for files that do not lie in or below the plant file's


@dataclass(frozen=True)
class _Index:
    version: int
    files: dict[str, str]  # from each name in the plant file to the member of the ZIP file


def enclose(named: Mapping[str, Path], reserved: Collection[str], scratch: Path) -> dict[str, Path]:
    """The files to pack, including their index, by their names in the ZIP file.

    Where possible a file keeps its relative path, so that a backup that is unpacked by hand works with its plant file.
    ``reserved`` lists the names of the backup's other members.
    """
    if not named:
        return {}
    members = {}
    for number, (name, path) in enumerate(named.items(), 1):
        parts = PureWindowsPath(name)  # understands both kinds of slash, and drives
        keeps_path = (
            not parts.anchor and ".." not in parts.parts and parts.parts[0] not in (*reserved, INDEX, ELSEWHERE)
        )
        members[name] = str(PurePosixPath(name)) if keeps_path else f"{ELSEWHERE}/{number}-{path.name}"
    write_document(scratch / INDEX, _Index(VERSION, members))
    return {members[name]: path for name, path in named.items()} | {INDEX: scratch / INDEX}


def enclosed(backup: Path, label: str, scratch: Path) -> dict[str, Path]:
    """Extract the files into ``scratch``, and return the copies by their names in the plant file.

    The backup's index, if it has one, must already be in ``scratch``. The copies get numbered names, so a crafted
    backup cannot choose where they are written.
    """
    if not (scratch / INDEX).exists():
        return {}
    try:
        index = read_document(scratch / INDEX, _Index, VERSION, "list of files", "Choose another backup")
    except InputError as error:
        raise InputError(str(error).replace(str(scratch / INDEX), f"{label}, {INDEX}")) from None
    copies = {member: scratch / f"enclosed-{number}" for number, member in enumerate(index.files.values())}
    extract(backup, label, copies)
    return {name: copies[member] for name, member in index.files.items()}


def put_back(copy: Path, target: Path, folder: Path) -> bool:
    """Write a missing file. False if it cannot be written, or would lie outside ``folder`` once links are followed."""
    if target.is_symlink():
        return False
    target = target.resolve()
    if target.exists() or not target.is_relative_to(folder.resolve()):
        return False
    try:
        with replacing_file(target) as draft:
            sync(shutil.copyfile(copy, draft))
    except (InputError, OSError):
        return False
    sync(target.parent)
    return True
