"""glibc keeps what a learner or a checkpoint has freed, for each thread apart, until it is told to give it back."""

from __future__ import annotations

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def give_back() -> None:
    if _TRIM:
        _TRIM(ctypes.c_size_t(0))
