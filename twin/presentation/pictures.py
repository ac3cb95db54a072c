"""The look of every picture."""

from __future__ import annotations

from contextlib import AbstractContextManager

from matplotlib import rc_context

BLUE, ORANGE, GREY, PALE = "#1f6fb2", "#d9730d", "#444444", "#9a9a9a"


def styled() -> AbstractContextManager[None]:
    """Labels hold users' names, in which a dollar sign starts no formula."""
    return rc_context({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False})
