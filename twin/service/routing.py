"""The router that a plant file asks for."""

from __future__ import annotations

from connectors.payloads.router import Router
from twin.plant.schema import Plant


def router(plant: Plant) -> Router:
    return Router(plant.wires, own_topics=f"twin/{plant.name}/")
