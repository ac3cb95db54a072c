"""Builds the router from MQTT messages to a plant's signals, with conversion of the units that payloads state."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

from connectors.errors import InputError
from connectors.payloads.router import Router
from twin.plant.archives import compare_units, counts_something_else, plain_unit
from twin.plant.schema import Plant
from twin.plant.units import Conversion, conversion_of_stated


def router(plant: Plant) -> Router:
    mappings = []
    for mapping in plant.tag_mappings:
        unit = plant.signals[mapping.signal].unit
        convert = partial(_converted, unit, plant.substance(mapping.signal))
        mappings.append(replace(mapping, unit=unit, convert=convert, is_unit=_is_unit))
    return Router(mappings, own_topics=f"twin/{plant.name}/")


def _is_unit(stated: str) -> bool:
    return compare_units(stated, "1") != "unknown"


def _converted(declared: str, substance: str | None, value: float, stated: str) -> float | None:
    convert = _conversion(stated, declared, substance)
    return convert(value) if convert else None


@lru_cache(256)  # a payload repeats its unit in every message, also one that is not known
def _conversion(stated: str, declared: str, substance: str | None) -> Conversion | None:
    if counts_something_else(stated, substance):
        return None
    try:
        return conversion_of_stated(plain_unit(stated), declared)
    except InputError:
        return None
