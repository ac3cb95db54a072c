"""Returns freed memory to the operating system, which glibc does not do by itself. Without glibc these do nothing."""

from __future__ import annotations

import ctypes
import sys

M_ARENA_MAX = -8  # from malloc.h
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def share_heap() -> None:
    """Make all threads use one heap, because ``give_back`` cannot trim the others. Call it before threads start."""
    if _LIBC and hasattr(_LIBC, "malloc_trim"):
        _LIBC.mallopt(M_ARENA_MAX, 1)


def give_back() -> None:
    if _LIBC and hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(ctypes.c_size_t(0))
