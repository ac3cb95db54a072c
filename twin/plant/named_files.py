"""The files that a plant file names. Every key that names one finds it here, so that a backup misses none."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class _Listing:
    stand_ins: Mapping[str, Path]
    named: dict[str, Path] = field(default_factory=dict)


_LISTING: ContextVar[_Listing | None] = ContextVar("listing", default=None)


def named_file(name: str, folder: Path | None) -> Path:
    """The file to read for ``name``, which is counted from the plant file's ``folder``."""
    path = Path(folder or ".") / name
    listing = _LISTING.get()
    if listing is None:
        return path
    listing.named[name] = path
    return listing.stand_ins[name] if name in listing.stand_ins and not path.exists() else path


@contextmanager
def listing_named_files(stand_ins: Mapping[str, Path] | None = None) -> Iterator[dict[str, Path]]:
    """Collects the files that the plant files read meanwhile name, each under its name as written.

    ``stand_ins`` are read in the place of those that are missing.
    """
    listing = _Listing(stand_ins or {})
    token = _LISTING.set(listing)
    try:
        yield listing.named
    finally:
        _LISTING.reset(token)
