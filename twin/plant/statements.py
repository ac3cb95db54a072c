"""The statements of a TOML text, found without parsing it.

tomllib gives no positions. It also overflows the stack on deep nesting, and takes minutes for a key of very many parts.
"""

from __future__ import annotations

import re
from pathlib import Path

from connectors.errors import InputError

# These limits are assumptions, each several times what any plant file needs.
MAX_NESTING = 20  # lists and inline tables inside one another
MAX_KEY_PARTS = 20
MAX_WORD = 300  # characters in a number or a bare key; a whole number of 309 digits overflows a float

# A string that is never closed runs to the end, so that no text is searched twice.
_TOKEN = re.compile(
    r"""
      "{3} (?: [^"\\] | \\[\s\S] | "{1,2}(?!") )*+ "{0,5}
    | '{3} (?: [^'] | '{1,2}(?!') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "?
    | ' [^'\n]*+ '?
    | \# [^\n]*+
    | (?P<word> [\w-]++ )
    | [\[\]{}.,=\n]
    """,
    re.VERBOSE,
)


def statement_ends(text: str, path: Path) -> list[int]:
    """The lines on which a statement, a comment or a blank line ends. Refuses a text that is beyond the limits."""
    ends = []
    line = 1
    depth = 0
    key_parts = 1
    for match in _TOKEN.finditer(text + "\n"):
        token = match[0]
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        elif token == "\n" and depth == 0:
            ends.append(line)
        if token == ".":
            key_parts += 1
        elif token in (",", "=", "\n"):
            key_parts = 1
        if problem := _beyond_limits(depth, key_parts, len(match["word"] or "")):
            raise InputError(f"{path}, line {line}: {problem}.")
        line += token.count("\n")
    return ends


def _beyond_limits(depth: int, key_parts: int, word: int) -> str:
    if depth > MAX_NESTING:
        return f"lists or tables are nested more than {MAX_NESTING} deep. Close or remove the surplus brackets"
    if key_parts > MAX_KEY_PARTS:
        return f"a key has more than {MAX_KEY_PARTS} parts. Shorten it, or put quotes around text that has dots"
    if word > MAX_WORD:
        return f"a number or a key is longer than {MAX_WORD} characters. Shorten it"
    return ""
