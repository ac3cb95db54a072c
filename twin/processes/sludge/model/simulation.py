"""One run of a line, with every uncertain value at its centre, through given influents."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, SLOT
from twin.models.sludge.simulation import Drivers, advance, steady_state
from twin.processes.sludge.model.line_model import LineModel

SHORTEST_HOLD = 60  # seconds; an influent that changes faster is sampled
PIECE = 10 * int(DAY)  # seconds that are simulated at a time, to bound the memory


@dataclass(frozen=True)
class Influent:
    """Each row holds from its time until the next. The last holds as long as the one before it."""

    times: NDArray[np.int64]  # seconds from the first row
    flow: Floats
    states: Floats  # [rows, states]
    temperature: Floats | None

    @property
    def length(self) -> int:
        return int(2 * self.times[-1] - self.times[-2])


def _drivers(works: LineModel, interval: float, flow: Floats, states: Floats, temperature: Floats) -> Drivers:
    drivers = works.drivers(interval, flow[:, None], states[..., None], works.members({}, {}), works.typical, {})
    return replace(drivers, temperature=temperature[:, None])


def _pieces(works: LineModel, influents: Sequence[Influent]) -> Iterator[tuple[int, Drivers]]:
    """Drivers in equal intervals, with the number of those in a slot. They go one slot past the end."""
    starts = np.cumsum([0, *(influent.length for influent in influents)])
    times = np.concatenate([influent.times + start for influent, start in zip(influents, starts, strict=False)])
    flow, states = (np.concatenate([getattr(each, key) for each in influents]) for key in ("flow", "states"))
    stated = works.line.temperature.usual
    temperature = np.concatenate(
        [np.full(len(i.times), stated) if i.temperature is None else i.temperature for i in influents]
    )
    hold = max(int(np.gcd.reduce([*times, int(SLOT)])), SHORTEST_HOLD)
    end = (starts[-1] // int(SLOT) + 1) * int(SLOT)
    for first in range(0, end, PIECE):
        rows = np.searchsorted(times, np.arange(first, min(first + PIECE, end), hold) + hold / 2, side="right") - 1
        yield int(SLOT) // hold, _drivers(works, hold, flow[rows], states[rows], temperature[rows])


def play(works: LineModel, influents: Sequence[Influent]) -> pd.DataFrame:
    """A row every 15 minutes, from the steady state for the plant file's influent on. Flows are those that follow."""
    line, members, biology = works.line, works.members({}, {}), works.biology
    first = np.array([line.temperature.usual]) if influents[0].temperature is None else influents[0].temperature[:1]
    constant = _drivers(works, 1, np.array([line.flow.usual]), works.usual_sewage[None], first)
    run = advance(biology, works.layout, members, steady_state(biology, works.layout, members, constant), constant)
    state, tanks, effluent, flows = run.state, [run.tanks], [run.effluent], []
    for count, drivers in _pieces(works, influents):
        run = advance(biology, works.layout, members, state, drivers)
        state = run.state
        tanks.append(run.tanks[count - 1 :: count].copy())
        effluent.append(run.effluent[count - 1 :: count].copy())
        flows.append(np.hstack([drivers.flow, run.effluent_flow]).reshape(-1, count, 2).mean(axis=1))
    flow, held, leaving = np.concatenate(flows), np.concatenate(tanks)[:-1, ..., 0], np.concatenate(effluent)[:-1, :, 0]
    if len(lost := np.flatnonzero(~np.isfinite(flow[:, 1]))):
        raise InputError(f"The model diverged on day {lost[0] * SLOT / DAY:.2f}. Check the flows, volumes and units.")
    columns = {"time_d": np.arange(len(flow)) * SLOT / DAY, "effluent_flow": flow[:, 1]}
    phosphorus = ("po4", "tp") if line.influent.tp else ()
    for name in ("nh4", "no3", "tss", "tkn", "tn", "cod", "bod5", "do", *phosphorus):
        columns[f"effluent_{name}"] = leaving @ biology.composite(name)
    columns["influent_flow"] = flow[:, 0]
    for index, tank in enumerate(line.tanks):
        for name in ("nh4", "no3", "do", "tss", *phosphorus[:1]):
            columns[f"{tank.name}_{name}"] = held[:, index] @ biology.composite(name)
        columns |= {f"{tank.name}_{name}": held[:, index, column] for column, name in enumerate(biology.states)}
    return pd.DataFrame(columns)
