"""Runs a line with some tanks out of service, for a what-if. The sludge in those tanks is lost to the process."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace

import numpy as np

from twin.basics.arrays import Floats
from twin.models.sludge.layout import ByAmmonia, Layout
from twin.models.sludge.simulation import Drivers, Members, Run, State, advance
from twin.models.sludge.workspace import settler_rows


def tank_rows(state: State) -> Floats:
    """A writable view [tanks, the states and then the controller's integral, members]."""
    return state.values[settler_rows(state.biology) :].reshape(len(state.tanks), -1, state.values.shape[1])


def _with_tanks(state: State, rows: Floats) -> State:
    layers = state.values[: settler_rows(state.biology)]
    return State(np.vstack([layers, rows.reshape(-1, rows.shape[-1])]), state.biology)


def advance_without(closed: Set[int], layout: Layout, members: Members, state: State, drivers: Drivers) -> Run:
    """Like ``advance``, but without the ``closed`` tanks.

    A stream that left a closed tank now leaves the open tank before it, and one that entered it enters the open tank
    after it. In the result a closed tank has no aeration, and shows the contents of the open tank before it.
    """
    kept = [tank for tank in range(layout.tanks) if tank not in closed]
    every = np.arange(layout.tanks)
    # For each tank, the position in ``kept`` of the nearest open tank upstream, and of that downstream.
    before = np.maximum(np.searchsorted(kept, every, side="right") - 1, 0).tolist()
    after = np.minimum(np.searchsorted(kept, every), len(kept) - 1).tolist()
    pumps = [index for index, (source, target) in enumerate(layout.recycles) if before[source] > after[target]]
    reduced_layout = replace(
        layout,
        aeration=tuple(
            replace(control, sensor_tank=before[control.sensor_tank]) if isinstance(control, ByAmmonia) else control
            for control in (layout.aeration[tank] for tank in kept)
        ),
        recycles=tuple((before[layout.recycles[pump][0]], after[layout.recycles[pump][1]]) for pump in pumps),
        return_to=after[layout.return_to],
        waste_from_tank=None if layout.waste_from_tank is None else before[layout.waste_from_tank],
    )
    feed = np.bincount(after, drivers.feed, len(kept)).astype(float)
    drivers = replace(drivers, feed=feed, recycles=drivers.recycles[:, pumps], aeration=drivers.aeration[:, kept])
    start = _with_tanks(state, tank_rows(state)[kept])
    run = advance(state.biology, reduced_layout, replace(members, volumes=members.volumes[kept]), start, drivers)
    kla = run.kla[:, before] * np.isin(every, kept)[:, None]
    return replace(run, state=_with_tanks(run.state, tank_rows(run.state)[before]), tanks=run.tanks[:, before], kla=kla)
