"""The example plants: a folder each, with ``plant.toml`` and, where there are data, ``archive.csv``."""

from __future__ import annotations

import shutil
from pathlib import Path

from connectors.errors import InputError

FOLDER = Path(__file__).parent
NAMES = sorted(path.parent.name for path in FOLDER.glob("*/plant.toml"))


def write_example(name: str, folder: Path) -> list[Path]:
    sources = [path for path in (FOLDER / name / "plant.toml", FOLDER / name / "archive.csv") if path.exists()]
    if taken := [str(folder / source.name) for source in sources if (folder / source.name).exists()]:
        raise InputError(f"{' and '.join(taken)} would be overwritten. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return [Path(shutil.copyfile(source, folder / source.name)) for source in sources]
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another folder.") from None
