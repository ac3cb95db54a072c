"""JSON, written so that any parser takes it, and read back however an editor has saved it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

from pydantic import TypeAdapter, ValidationError

from connectors.errors import InputError
from connectors.files.text import read_text

Document = TypeVar("Document")
_adapter: Callable[[type], TypeAdapter[object]] = cache(TypeAdapter)


def to_json(document: object, indent: int | None = None) -> str:
    """A dataclass becomes an object, and a number that is not finite becomes null."""
    return json.dumps(_plain(document), indent=indent)


def _plain(node: object) -> object:
    if is_dataclass(node):
        return {field.name: _plain(getattr(node, field.name)) for field in fields(node)}
    if isinstance(node, dict):
        return {key: _plain(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_plain(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node


def write_document(path: Path, document: object) -> None:
    path.write_text(to_json(document, indent=2) + "\n", encoding="utf-8")


def read_document(path: Path, kind: type[Document], version: int, name: str, mend: str) -> Document:
    """A file whose ``version`` is at most this one. ``name`` says what it should be, as in "influent model"."""
    text = read_text(path)
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        place = f"{path}, line {error.lineno}" if isinstance(error, json.JSONDecodeError) else path
        raise InputError(f"{place}: is damaged, or no {name}: it is not JSON. {mend}.") from None
    if not isinstance(found, dict) or type(found.get("version")) is not int or found["version"] < 1:
        raise InputError(f"{path}: is no {name}: it has no whole number as its version. {mend}.")
    if found["version"] > version:
        raise InputError(f"{path}: has format {found['version']}, from a newer release. Upgrade Plant Twin.")
    try:
        return cast(Document, _adapter(kind).validate_json(text, strict=True))
    except ValidationError as error:
        first, *others = error.errors()
        if sum(each["type"] == "missing" and len(each["loc"]) == 1 for each in (first, *others)) > 1:
            raise InputError(f"{path}: is no {name}. {mend}.") from None
        place, problem = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise InputError(f"{path}: is damaged{place and ' at '}{place}: {problem}. {mend}.") from None
