"""What the plant file says about alarms, and about who is notified of them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field, model_validator

from connectors.errors import InputError
from connectors.records import Priority
from twin.plant.fields import Interval, PlacedError, Residual, Seconds, Section, Share, default


def _route_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]{1,40}", name) or f"_{name}".endswith("_file"):
        raise InputError(
            "a route's name becomes part of an environment variable. Use up to 40 of a-z, 0-9 and _, not ending in file"
        )
    return name


class Route(Section):
    """Where notifications go. One is sent when an alarm has stayed unacknowledged for the time ``after``."""

    ADVICE: ClassVar[Mapping[str, str]] = {
        "url": "a route's URL is a secret, and has no place in this file. "
        "Put it in the environment variable TWIN_NOTIFY_ROUTE, with the route's name in capitals"
    }

    priorities: list[Priority] = Field(["high", "medium"], min_length=1)
    after: Seconds = default("0 s")

    @model_validator(mode="before")
    @classmethod
    def _no_secret(cls, given: object) -> object:
        if isinstance(given, str):
            raise PlacedError(("url",), cls.ADVICE["url"])
        return given


class Alarms(Section):
    """The ``[alarms]`` section. Its delays and deadbands prevent chattering. The defaults are assumptions."""

    on_delay: Seconds = default("2 min")
    off_delay: Seconds = default("10 min")
    probability_deadband: Share = 0.03
    residual_deadband: Residual = default("0.02 mg/L")
    longest_shelf: Interval = default("24 h")
    routes: dict[Annotated[str, AfterValidator(_route_name)], Route] = Field(default_factory=dict)
