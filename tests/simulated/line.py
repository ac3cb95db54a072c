"""Simulated activated-sludge plants: the benchmark's layout, with kinetics and faults unknown to the twin.

``python -m tests.simulated.line`` prints the archive of the ``bsm1`` example.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from connectors.records import Reading, iso
from replay.examples import FOLDER
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.models.sludge.asm1 import ASM1, influent_states
from twin.models.sludge.simulation import Drivers, Members, advance, steady_state
from twin.processes.plant_file import load_plant
from twin.processes.sludge.model.line_model import LineModel
from twin.processes.sludge.section.line import Line

PLANT_FILE = FOLDER / "bsm1" / "plant.toml"
START = 1_777_852_800.0  # Monday 2026-05-04 00:00 UTC
SETTLING_IN = 28  # days before the record starts
RAIN_EVERY = 9.0  # days
# The twin starts from mu_A 0.5, K_NH 1, K_OA 0.4, b_A 0.05, mu_H 4, K_S 10, K_OH 0.2, K_NO 0.5 and eta_g 0.8.
KINETICS = {"mu_A": 0.68, "K_NH": 0.8, "K_OA": 0.5, "b_A": 0.08, "mu_H": 5.0, "K_S": 14.0, "K_OH": 0.15, "K_NO": 0.7}
KINETICS |= {"eta_g": 0.7}
# Each probe's substance and tank, and the standard deviations of its bias and its noise in mg/L.
PROBES = {"nh4": ("nh4", 4, 0.2, 0.06), "no3": ("no3", 4, 0.3, 0.12), "do": ("do", 3, 0.1, 0.05)}
PROBES |= {"mlss": ("tss", 4, 60.0, 30.0)}


@dataclass(frozen=True)
class SimulatedLine:
    """Series have a value for the end of each slot."""

    times: Floats
    signals: dict[str, Floats]  # NaN where a laboratory took no sample
    truth: dict[str, Floats]  # by the name of the twin's quantity

    @property
    def readings(self) -> list[Reading]:
        rows = (
            (time, name, values[row]) for row, time in enumerate(self.times) for name, values in self.signals.items()
        )
        return [Reading(float(time), name, float(value)) for time, name, value in rows if np.isfinite(value)]

    @property
    def archive(self) -> str:
        table = pd.DataFrame(self.signals, pd.Index(map(iso, self.times), name="time"))
        return table.to_csv(float_format="%.5g", lineterminator="\n")


def wander(generator: np.random.Generator, slots: int, spread: float, hours: float) -> Floats:
    kept = np.exp(-0.25 / hours)
    return np.asarray(spread * lfilter([(1 - kept**2) ** 0.5], [1, -kept], generator.standard_normal(slots)))


def weather(
    generator: np.random.Generator, slots: int, runoff: Floats | None = None
) -> tuple[Floats, Floats, Floats, Floats]:
    """The flow in m3/d, the strengths of COD and nitrogen against the plant file's, and the temperature."""
    days = np.arange(slots) / SLOTS_PER_DAY
    hour = 24 * (days % 1) - np.where(days % 7 >= 5, 1.5, 0)
    wave = np.exp(-(((hour - 11) / 3) ** 2)) + 0.7 * np.exp(-(((hour - 20) / 2.5) ** 2)) - 0.35
    sewage = 17_000 * (1 + 0.55 * wave) * np.where(days % 7 >= 5, 0.92, 1) * np.exp(wander(generator, slots, 0.05, 3))
    storms = (generator.random(slots) < 1 / (RAIN_EVERY * SLOTS_PER_DAY)) * generator.gamma(3, 6_000, slots)
    if runoff is None:
        runoff = lfilter([1.0], [1, -np.exp(-0.25 / 4)], np.convolve(storms, np.full(8, 1 / 8))[:slots])
    flow = sewage + runoff
    shared = wander(generator, slots, 0.06, 20) + 0.3 * wave
    cod, nitrogen = (np.exp(shared + wander(generator, slots, 0.06, 4)) * sewage / flow for _ in range(2))
    return flow, 0.9 * cod, 0.93 * nitrogen, 16 + wander(generator, slots, 0.5, 100) - 2 * (1 - sewage / flow)


def settled_in(signals: dict[str, Floats], truth: dict[str, Floats]) -> SimulatedLine:
    """Without the days before the record starts."""
    signals, truth = (
        {name: each[SETTLING_IN * SLOTS_PER_DAY :] for name, each in part.items()} for part in (signals, truth)
    )
    return SimulatedLine(START + SLOT * np.arange(1, len(signals["flow"]) + 1), signals, truth)


def simulate_line(
    seed: int,
    days: int,
    loss_day: int | None = None,
    loss: float = 0.3,
    over: int = 0,
    altered: tuple[float, Line] | None = None,
    runoff: Floats | None = None,
) -> SimulatedLine:
    """From the start of ``loss_day``, counted from 0, the nitrifiers grow more slowly by the share ``loss``.

    They lose it at once, or in equal daily steps ``over`` so many days. ``altered`` is a time, and the line
    with the pumps and the air that it has from then on. ``runoff`` (m3/d) stands in for its own storms.
    """
    generator, works = np.random.default_rng(seed), LineModel(load_plant(PLANT_FILE).sludge["line"])
    slots, stated = (SETTLING_IN + days) * SLOTS_PER_DAY, works.line.influent
    flow, cod, nitrogen, temperature = weather(generator, slots, runoff)
    tkn = stated.tkn.usual * nitrogen
    influent = influent_states(stated.cod.usual * cod, tkn, stated.nh4.usual * nitrogen, None, works.fractions).T

    switch = SETTLING_IN * SLOTS_PER_DAY + round((altered[0] - START) / SLOT) if altered else slots

    def conditions(span: slice, activity: float) -> tuple[Members, Drivers]:
        members = Members(works.members({}, {}).volumes, KINETICS | {"mu_A": KINETICS["mu_A"] * activity})
        measured = {"temperature": temperature[span, None]}
        operated = LineModel(altered[1]) if altered and span.start >= switch else works
        return members, operated.drivers(SLOT, flow[span, None], influent[span, :, None], members, measured, {})

    change = slots if loss_day is None else (SETTLING_IN + loss_day) * SLOTS_PER_DAY
    members, drivers = conditions(slice(SLOTS_PER_DAY * 2 // 3, SLOTS_PER_DAY * 2 // 3 + 1), 1.0)
    state, runs = steady_state(ASM1, works.layout, members, drivers), []
    activity = 1 - loss * np.clip(((np.arange(slots) - change) // SLOTS_PER_DAY + 1) / max(over, 1), 0, 1)
    for first, last in pairwise(sorted({*range(0, slots, SLOTS_PER_DAY), switch, slots})):
        members, drivers = conditions(slice(first, last), activity[first])
        runs.append(advance(ASM1, works.layout, members, state, drivers))
        state = runs[-1].state
    tanks = np.concatenate([run.tanks[..., 0] for run in runs])
    effluent = np.concatenate([run.effluent[..., 0] for run in runs])

    signals = {"flow": flow * (1 + 0.01 * generator.standard_normal(slots)), "temperature": temperature}
    truth = {f"effluent_{name}": effluent @ ASM1.composite(name) for name in ("nh4", "no3", "tn")}
    truth["nitrogen_load"] = tkn * flow / 1_000
    saturation = 4 / ((2 + KINETICS["K_NH"]) * (2 + KINETICS["K_OA"]))
    nitrifiers = np.average(tanks[:, :, ASM1.states.index("X_BA")], axis=1, weights=members.volumes[:, 0])
    truth["nitrifier_rate"] = KINETICS["mu_A"] * activity * saturation
    truth["nitrification_capacity"] = truth["nitrifier_rate"] * nitrifiers / ASM1.parameters["Y_A"] / 24
    for name, (substance, tank, bias, noise) in PROBES.items():
        truth[f"bias_{name}"] = bias * generator.standard_normal() + wander(generator, slots, bias / 3, 500)
        truth[name] = tanks[:, tank] @ ASM1.composite(substance)
        signals[name] = np.maximum(truth[name] + truth[f"bias_{name}"] + noise * generator.standard_normal(slots), 0)
    sampled = np.where(
        np.arange(1, slots + 1) % (2 * SLOTS_PER_DAY) == 32, 1 + 0.05 * generator.standard_normal(slots), np.nan
    )
    signals["lab_nh4"] = truth["nh4"] * sampled
    signals["lab_tkn"] = np.convolve(tkn, np.full(SLOTS_PER_DAY, 1 / SLOTS_PER_DAY))[:slots] * np.roll(
        sampled, 2 * SLOTS_PER_DAY
    )
    return settled_in(signals, truth)


def example() -> SimulatedLine:
    return simulate_line(seed=0, days=21, loss_day=13)


if __name__ == "__main__":
    print(example().archive, end="")
