"""Tells whether a plant file still says what it said when a twin learned from it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import TypeAdapter

from twin.plant.distributions import Distribution, Measure
from twin.plant.fields import Section


def fingerprint(*facts: object) -> str:
    """Keys at their defaults do not count, so a release that adds one keeps what was learned."""
    return hashlib.sha256(json.dumps(facts, default=_plain).encode()).hexdigest()


def stated(section: Section, *left_out: str) -> dict[str, object]:
    keys = sorted(section.model_fields_set - set(left_out))
    return {key: value for key in keys if (value := getattr(section, key)) != _default(type(section), key)}


@cache
def _default(section: type[Section], key: str) -> object:
    field = section.model_fields[key]
    if isinstance(field.default, str) and field.metadata:  # written as a user would write it
        kind: Any = Annotated[field.annotation, *field.metadata]
        return TypeAdapter(kind).validate_python(field.default)
    return field.get_default(call_default_factory=True)


def _plain(value: object) -> object:
    if isinstance(value, Section):
        return stated(value)
    if isinstance(value, Distribution):
        return value.family, value.a, value.b
    if isinstance(value, Measure):
        return value.unit
    if is_dataclass(value):
        return [getattr(value, part.name) for part in fields(value)]
    if isinstance(value, np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} has no fingerprint")
