"""glibc keeps what a learner or a checkpoint has freed until it is told to give it back. Elsewhere these do nothing."""

from __future__ import annotations

import ctypes
import sys

M_ARENA_MAX = -8  # from malloc.h
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def share_heap() -> None:
    """Call it before threads start. Each would get a heap of its own, whose free end ``give_back`` does not reach."""
    if _LIBC and hasattr(_LIBC, "malloc_trim"):
        _LIBC.mallopt(M_ARENA_MAX, 1)


def give_back() -> None:
    if _LIBC and hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(ctypes.c_size_t(0))
