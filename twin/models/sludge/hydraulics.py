"""The water balance: from the influent and the pumped flows to the flows into and out of each tank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.models.sludge.layout import LAYERS, Layout, Takacs
from twin.models.sludge.workspace import PLANT_FORCING, TANK_FORCING, padded

_LARGEST_TANK = 1e9  # m3; a member with a larger tank counts as diverged
_LONGEST_STEP = 7.5 / 1440  # d; half of the twin's quarter hour. An assumption.
# The share of a tank's volume that an explicitly stepped flow may exchange in one step. At 2 it would be unstable.
_TANK_TURNOVER = 1.0
# The same for a settler layer. This limit is for accuracy: with longer steps, peak flows carry too much sludge over
# the weir.
_LAYER_TURNOVER = 0.4


@dataclass(frozen=True)
class Drivers:
    """The model's inputs, each constant over an ``interval`` (d). An axis T or M of size 1 is broadcast.

    Negative values other than temperatures count as zero. Tanks are always full, so no more is wasted than the
    influent brings, and waste or a recycle that leads downstream takes no more than passes its tank.
    """

    interval: float
    flow: Floats  # [T, M], m3/d
    influent: Floats  # [T, states, M], g/m3
    feed: Floats  # [tanks], shares of the influent; scaled to a sum of 1
    recycles: Floats  # [T, recycles, M], m3/d
    return_flow: Floats  # [T, M], m3/d
    waste_flow: Floats  # [T, M], m3/d
    temperature: Floats  # [T, M], °C
    aeration: Floats  # [T, tanks, M], in the unit that each tank's aeration names


@dataclass(frozen=True)
class Flows:
    """Flows in m3/d."""

    fed: Floats  # [T, tanks, M], influent to each tank
    onward: Floats  # [T, tanks, M], from each tank to the next, or from the last to the settler
    drawn: Floats  # [T, tanks, M], pumped out of each tank as recycle or waste
    recycles: Floats  # [T, recycles, M]
    returned: Floats  # [T, M], return sludge
    underflow: Floats  # [T, M], of the settler
    effluent: Floats  # [T, M]


def route(layout: Layout, drivers: Drivers) -> Flows:
    """Balance the flows through the tanks, limiting each pump to the water that is available to it."""
    flow = np.maximum(drivers.flow, 0.0)
    returned = np.maximum(drivers.return_flow, 0.0)
    waste = np.minimum(np.maximum(drivers.waste_flow, 0.0), flow)
    shares = np.divide(drivers.feed, np.add.reduce(drivers.feed))[:, None]
    members = max(flow.shape[1], returned.shape[1], waste.shape[1], drivers.recycles.shape[2])
    onward, drawn = np.zeros((2, len(flow), layout.tanks, members))
    recycles = np.maximum(drivers.recycles, 0.0, out=np.empty((len(flow), len(layout.recycles), members)))
    np.multiply(flow[:, None], np.add.accumulate(shares), out=onward)
    onward[:, layout.return_to :] += returned[:, None]
    # Wasting and forward recycles take water from the tanks downstream, so they are limited in the order of flow.
    for tank in range(layout.tanks):
        if tank == layout.waste_from_tank:
            waste = np.minimum(waste, onward[:, tank:].min(axis=1))
            onward[:, tank:] -= waste[:, None]
            drawn[:, tank] += waste
        for index, (source, target) in enumerate(layout.recycles):
            if tank == source < target:
                recycles[:, index] = np.minimum(recycles[:, index], onward[:, source:target].min(axis=1))
                onward[:, source:target] -= recycles[:, index, None]
    # A backward recycle adds to the flow through every tank between its ends. For a forward one the slice is empty.
    for index, (source, target) in enumerate(layout.recycles):
        onward[:, target:source] += recycles[:, index, None]
        drawn[:, source] += recycles[:, index]
    underflow = returned + waste if layout.waste_from_tank is None else returned
    return Flows(flow[:, None] * shares, onward, drawn, recycles, returned, underflow, flow - waste)


def forcing(layout: Layout, volumes: Floats, drivers: Drivers, flows: Flows, members: int) -> Floats:
    """Pack the drivers and flows into the kernel's input [T, rows, members], whose rows ``workspace`` describes.

    The members are padded to a whole number of blocks.
    """
    intervals, tanks, _ = flows.onward.shape
    first_tank = len(PLANT_FORCING) + drivers.influent.shape[1]
    first_recycle = first_tank + tanks * len(TANK_FORCING)
    packed = np.zeros((intervals, first_recycle + len(layout.recycles), padded(members)))
    rows = packed[..., :members]
    plant = {name: rows[:, index] for index, name in enumerate(PLANT_FORCING)}
    tank = {name: rows[:, first_tank + i : first_recycle : len(TANK_FORCING)] for i, name in enumerate(TANK_FORCING)}
    per_volume = 1 / np.where((volumes > 0) & (volumes < _LARGEST_TANK), volumes, np.nan)

    np.maximum(drivers.influent, 0.0, out=rows[:, len(PLANT_FORCING) : first_tank])
    np.maximum(drivers.aeration, 0.0, out=tank["aeration"])
    np.multiply(flows.fed, per_volume, out=tank["fed"])
    np.multiply(flows.onward[:, :-1], per_volume[1:], out=tank["from_upstream"][:, 1:])
    np.multiply(flows.onward, per_volume, out=tank["onward"])
    np.multiply(flows.drawn, per_volume, out=tank["drawn"])
    for index, (_, target) in enumerate(layout.recycles):
        rows[:, first_recycle + index] = flows.recycles[:, index] * per_volume[target]
    plant["temperature"][:] = drivers.temperature
    plant["returned"][:] = flows.returned * per_volume[layout.return_to]
    if isinstance(layout.settler, Takacs):
        layer_volume = layout.settler.area * layout.settler.height / LAYERS
        plant["rising"][:] = flows.effluent / layer_volume
        plant["sinking"][:] = flows.underflow / layer_volume
    else:
        separates = flows.underflow > 0
        plant["escaping"][:] = np.where(separates, layout.settler.escaping, 1.0)
        plant["thickening"][:] = 1 + (1 - plant["escaping"]) * flows.effluent / np.where(separates, flows.underflow, 1)
        # What an ideal settler receives is back in the tanks at once, like a recycle.
        tank["drawn"][:, -1] += tank["onward"][:, -1]
        tank["onward"][:, -1] = 0.0
    steps_per_day = np.maximum(
        tank["drawn"].max(axis=1) / _TANK_TURNOVER, (plant["rising"] + plant["sinking"]) / _LAYER_TURNOVER
    )
    plant["longest_step"][:] = 1 / np.maximum(steps_per_day, 1 / _LONGEST_STEP)
    return packed
