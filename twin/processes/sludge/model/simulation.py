"""The deterministic run behind ``twin simulate``: one line, with every uncertain value at its centre."""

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
    """An influent time series. Each row holds until the next, and the last holds as long as the one before it."""

    times: NDArray[np.int64]  # seconds from the first row
    flow: Floats  # m3/d
    states: Floats  # [rows, states]
    temperature: Floats | None  # °C

    @property
    def length(self) -> int:
        return int(2 * self.times[-1] - self.times[-2])


def _drivers(model: LineModel, interval: float, flow: Floats, states: Floats, temperature: Floats) -> Drivers:
    drivers = model.drivers(interval, flow[:, None], states[..., None], model.members({}, {}), model.typical, {})
    return replace(drivers, temperature=temperature[:, None])


def _pieces(model: LineModel, influents: Sequence[Influent]) -> Iterator[tuple[int, Drivers]]:
    """The drivers in pieces of equal intervals, each with the number of intervals in a slot.

    They run one slot past the end of the last influent.
    """
    starts = np.cumsum([0, *(influent.length for influent in influents)])
    times = np.concatenate([influent.times + start for influent, start in zip(influents, starts, strict=False)])
    flow, states = (np.concatenate([getattr(each, key) for each in influents]) for key in ("flow", "states"))
    stated = model.line.temperature.usual
    temperature = np.concatenate(
        [np.full(len(i.times), stated) if i.temperature is None else i.temperature for i in influents]
    )
    hold = max(int(np.gcd.reduce([*times, int(SLOT)])), SHORTEST_HOLD)
    end = (starts[-1] // int(SLOT) + 1) * int(SLOT)
    for first in range(0, end, PIECE):
        rows = np.searchsorted(times, np.arange(first, min(first + PIECE, end), hold) + hold / 2, side="right") - 1
        yield int(SLOT) // hold, _drivers(model, hold, flow[rows], states[rows], temperature[rows])


def simulate_influents(model: LineModel, influents: Sequence[Influent]) -> pd.DataFrame:
    """Simulate the influents one after another, starting from the steady state for the plant file's influent.

    The table has a row every 15 minutes. Concentrations (mg/L) are those at the row's time, and flows (m3/d) are the
    means of the 15 minutes that follow it.
    """
    line = model.line
    biology = model.biology
    members = model.members({}, {})
    first = np.array([line.temperature.usual]) if influents[0].temperature is None else influents[0].temperature[:1]
    constant = _drivers(model, 1, np.array([line.flow.usual]), model.usual_sewage[None], first)
    run = advance(biology, model.layout, members, steady_state(biology, model.layout, members, constant), constant)
    state = run.state
    tanks = [run.tanks]
    effluent = [run.effluent]
    flows = []
    for count, drivers in _pieces(model, influents):
        run = advance(biology, model.layout, members, state, drivers)
        state = run.state
        tanks.append(run.tanks[count - 1 :: count].copy())
        effluent.append(run.effluent[count - 1 :: count].copy())
        flows.append(np.hstack([drivers.flow, run.effluent_flow]).reshape(-1, count, 2).mean(axis=1))
    flow = np.concatenate(flows)
    diverged = np.flatnonzero(~np.isfinite(flow[:, 1]))
    if len(diverged):
        day = diverged[0] * SLOT / DAY
        raise InputError(f"The model diverged on day {day:.2f}. Check the flows, volumes and units.")
    return _table(model, flow, np.concatenate(tanks)[:-1, ..., 0], np.concatenate(effluent)[:-1, :, 0])


def _table(model: LineModel, flow: Floats, in_tanks: Floats, in_effluent: Floats) -> pd.DataFrame:
    """``flow`` is [rows, influent or effluent], ``in_tanks`` [rows, tanks, states], ``in_effluent`` [rows, states]."""
    line = model.line
    biology = model.biology
    columns = {"time_d": np.arange(len(flow)) * SLOT / DAY, "effluent_flow": flow[:, 1]}
    phosphorus = ("po4", "tp") if line.influent.tp else ()
    for name in ("nh4", "no3", "tss", "tkn", "tn", "cod", "bod5", "do", *phosphorus):
        columns[f"effluent_{name}"] = in_effluent @ biology.composite(name)
    columns["influent_flow"] = flow[:, 0]
    for index, tank in enumerate(line.tanks):
        for name in ("nh4", "no3", "do", "tss", *phosphorus[:1]):
            columns[f"{tank.name}_{name}"] = in_tanks[:, index] @ biology.composite(name)
        columns |= {f"{tank.name}_{name}": in_tanks[:, index, column] for column, name in enumerate(biology.states)}
    return pd.DataFrame(columns)
