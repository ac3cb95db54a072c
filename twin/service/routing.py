"""The router that a plant file asks for."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

from connectors.errors import InputError
from connectors.payloads.router import Router
from twin.plant.schema import Plant
from twin.plant.units import Conversion, conversion_of_stated


def router(plant: Plant) -> Router:
    wires = []
    for wire in plant.wires:
        unit = plant.signals[wire.signal].unit
        wires.append(replace(wire, unit=unit, convert=partial(_converted, unit)))
    return Router(wires, own_topics=f"twin/{plant.name}/")


def _converted(declared: str, value: float, stated: str) -> float | None:
    convert = _conversion(stated, declared)
    return convert(value) if convert else None


@lru_cache(256)  # a payload repeats its unit in every message, also one that is not known
def _conversion(stated: str, declared: str) -> Conversion | None:
    try:
        return conversion_of_stated(stated, declared)
    except InputError:
        return None
