"""The colours and the matplotlib style of every plot."""

from __future__ import annotations

from contextlib import AbstractContextManager

from matplotlib import rc_context

BLUE = "#1f6fb2"
ORANGE = "#d9730d"
GREY = "#444444"
PALE = "#9a9a9a"


def styled() -> AbstractContextManager[None]:
    """A context in which plots get the shared style. Math text is off, because users' names may contain a $ sign."""
    return rc_context({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False})
