"""Cache folders for numba's compiled code and matplotlib's font list, for a user without a writable home folder."""

from __future__ import annotations

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path


def provide_caches() -> None:
    """Point numba and matplotlib at writable folders, if their usual ones are not.

    Call it before either is imported. It sets environment variables, so worker processes inherit the choice.
    """
    cache = _writable("XDG_CACHE_HOME", "~/.cache")
    settings = _writable("XDG_CONFIG_HOME", "~/.config")
    if os.name != "posix" or (cache and settings):
        return
    with suppress(OSError):  # with nowhere to write, the commands that need no cache still work
        folder = cache / "plant-twin" if cache else _private_folder()
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
        if not cache:
            os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))


def _writable(variable: str, default: str) -> Path | None:
    """The folder that an environment variable names, or None if it can be neither written to nor created."""
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get(variable) or default).expanduser().absolute()
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
            return folder
    return None


def _private_folder() -> Path:
    """A temporary folder that only this user can write to, because numba executes the code that it finds there.

    The same folder is reused at every start. If it is not private, a new one is created instead.
    """
    folder = Path(tempfile.gettempdir(), f"plant-twin-{os.geteuid()}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077
    return folder if private else Path(tempfile.mkdtemp(prefix="plant-twin-"))
