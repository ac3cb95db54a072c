"""A place for numba's compiled kernels and matplotlib's list of fonts, for a user who has no home to write to."""

from __future__ import annotations

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path


def provide_caches() -> None:
    """Call it before either is imported. Worker processes inherit the choice."""
    cache, settings = _writable("XDG_CACHE_HOME", "~/.cache"), _writable("XDG_CONFIG_HOME", "~/.config")
    if os.name != "posix" or (cache and settings):
        return
    with suppress(OSError):  # with nowhere to write, the commands that need no cache still work
        folder = cache / "plant-twin" if cache else _private_folder()
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
        if not cache:
            os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))


def _writable(variable: str, default: str) -> Path | None:
    """The folder, if it can be written or made."""
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get(variable) or default).expanduser().absolute()
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
            return folder
    return None


def _private_folder() -> Path:
    """The same at every start, unless someone else could write to it: numba runs what it finds there."""
    folder = Path(tempfile.gettempdir(), f"plant-twin-{os.geteuid()}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077
    return folder if private else Path(tempfile.mkdtemp(prefix="plant-twin-"))
