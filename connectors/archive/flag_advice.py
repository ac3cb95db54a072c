"""A message on an archive names keys of the plant file. A command that runs without one names its flags instead."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from connectors.errors import InputError

_FOR_TIMES = {
    r"Set day_first under \[archive\] to true or false": "Add --day-first or --month-first",
    r"or day_first under \[archive\]": "or --day-first or --month-first",
    r"set timezone under \[archive\]": "set --timezone",
}


@contextmanager
def mended_by_flags(more: Mapping[str, str]) -> Iterator[None]:
    """``more`` has further patterns, each with the words that replace it."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for pattern, mend in {**_FOR_TIMES, **more}.items():
            message = re.sub(pattern, mend, message)
        raise InputError(message) from None
