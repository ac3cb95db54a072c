"""Writes strictly valid JSON, and reads versioned JSON files in whatever encoding an editor has saved them."""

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
    return json.dumps(_serialisable(document), indent=indent)


def _serialisable(node: object) -> object:
    if is_dataclass(node):
        return {field.name: _serialisable(getattr(node, field.name)) for field in fields(node)}
    if isinstance(node, dict):
        return {key: _serialisable(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_serialisable(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node


def write_document(path: Path, document: object) -> None:
    path.write_text(to_json(document, indent=2) + "\n", encoding="utf-8")


def read_document(path: Path, kind: type[Document], version: int, name: str, advice: str) -> Document:
    """Read a JSON file as the dataclass ``kind``. The file's format version must not be above ``version``.

    For error messages, ``name`` says what the file should be, such as "influent model", and ``advice`` what to do.
    """
    text = read_text(path)
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        place = f"{path}, line {error.lineno}" if isinstance(error, json.JSONDecodeError) else path
        raise InputError(f"{place}: is damaged, or is not a valid {name}: it is not JSON. {advice}.") from None
    if not isinstance(found, dict) or type(found.get("version")) is not int or found["version"] < 1:
        raise InputError(f"{path}: is not a valid {name}: its version is missing or not a whole number. {advice}.")
    if found["version"] > version:
        raise InputError(f"{path}: has format {found['version']}, from a newer release. Upgrade Plant Twin.")
    try:
        return cast(Document, _adapter(kind).validate_json(text, strict=True))
    except ValidationError as error:
        problems = error.errors()
        missing_keys = sum(each["type"] == "missing" and len(each["loc"]) == 1 for each in problems)
        if missing_keys > 1:
            raise InputError(f"{path}: is not a valid {name}. {advice}.") from None
        key = ".".join(map(str, problems[0]["loc"]))
        where = f" at {key}" if key else ""
        problem = problems[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"{path}: is damaged{where}: {problem}. {advice}.") from None
