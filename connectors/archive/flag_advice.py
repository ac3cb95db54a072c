"""Rewords archive errors for commands that run without a plant file.

An error on an archive ends with advice such as "set timezone under [archive]". A user who has no plant file needs the
command-line flag instead. The patterns quote the messages, so a change to either needs a change to the other.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from connectors.errors import InputError

_TIME_ADVICE = {
    r"Set day_first under \[archive\] to true or false": "Add --day-first or --month-first",
    r"or day_first under \[archive\]": "or --day-first or --month-first",
    r"set timezone under \[archive\]": "set --timezone",
}


@contextmanager
def advice_as_flags(replacements: Mapping[str, str]) -> Iterator[None]:
    """Reword any ``InputError`` of the block so that its advice names command-line flags.

    ``replacements`` maps regular expressions to their new text. Advice on dates and time zones is always reworded.
    """
    try:
        yield
    except InputError as error:
        message = str(error)
        for pattern, advice in {**_TIME_ADVICE, **replacements}.items():
            message = re.sub(pattern, advice, message)
        raise InputError(message) from None
