"""The plant model's own view of the next day."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots
from twin.processes.logbook import Logbook
from twin.processes.sludge.forecast.driver_forecast import Habits
from twin.processes.sludge.forecast.sewer_inflow import under_inflow
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble, Passage
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.results import CAUSES, leading_probe, nitrification_capacity
from twin.processes.sludge.section.line import INFLUENT, Sensor
from twin.processes.sludge.whatif.outcome import aeration_energy

MEMBERS = 64
STAGES = (1, 1, 2, 2, 3, 3, 4, 4, 4)  # hours after each of which the aeration responds to the ammonium


@dataclass(frozen=True)
class Projection:
    """Each array is [slots, members]."""

    readings: dict[str, Floats]  # roots, by signal
    effluent: dict[str, Floats]  # mg/L, by name
    flow: Floats
    energy: Floats
    members: Slots  # which of those chosen they are; sound ones stand in for any that diverged
    causes: dict[str, Floats]  # by member: the day's mean of each of ``CAUSES``


def _causes(passage: Passage, readout: Readout, probe: Sensor) -> Floats:
    """Sums over the passage's slots: [causes, members]."""
    strength = [readout.concentration(passage, substance, INFLUENT) for substance in ("tkn", "cod")]
    scores = [passage.scores[name] for name in ("oxygen transfer", f"misfit {probe.measures} {probe.at}")]
    series = np.broadcast_arrays(passage.drivers.flow, *strength, nitrification_capacity(passage), *scores)
    return np.sum(series, axis=1)


def project(
    dynamics: Dynamics,
    readout: Readout,
    ensemble: Ensemble,
    logbook: Logbook,
    wanted: Mapping[str, tuple[str, str]],
    generator: np.random.Generator,
    inflow: Floats | None = None,
) -> Projection:
    """Run members through the day after the logbook's last slot, under a sewer's ``inflow`` or by habit."""
    sensors, unknowns = dynamics.line.forecast_sensors, dynamics.unknowns
    ensemble = ensemble.select(np.sort(generator.permutation(len(ensemble.strength))[:MEMBERS]))
    habits = Habits(dynamics.line, logbook, dynamics.zone, generator, MEMBERS)
    slots = logbook.last + 1 + np.arange(SLOTS_PER_DAY)
    ends = SLOTS_PER_HOUR * np.cumsum(STAGES[:-1])
    stages = zip(STAGES, np.split(slots, ends), np.split(dynamics.dry_flow(logbook, slots), ends), strict=True)
    results, sound, ammonium = [], np.ones(MEMBERS, dtype=bool), None
    causes, probe = np.zeros((len(CAUSES), MEMBERS)), leading_probe(dynamics.line)
    for hours, stage, dry_flow in stages:
        measured = habits.next_hours(hours, ammonium)
        if inflow is not None:
            measured = under_inflow(dynamics.line, measured, inflow[stage - slots[0], :MEMBERS], dry_flow)
        passage = dynamics.advance(ensemble, stage, measured, dry_flow)
        readings = {sensor.signal: readout.reading(passage, sensor) for sensor in sensors}
        effluent = [readout.concentration(passage, *place) for place in wanted.values()]
        results.append([*readings.values(), *effluent, passage.run.effluent_flow, aeration_energy(passage)])
        causes += _causes(passage, readout, probe) / SLOTS_PER_DAY if probe else 0
        sound &= ~passage.run.diverged
        ammonium = np.nan_to_num(readings[habits.feedback][-1]) if habits.feedback else None
        noise = generator.standard_normal((len(ensemble.scores), MEMBERS // 2))
        scores = unknowns.later(ensemble.scores, len(stage) * SLOT, np.hstack([noise, -noise]))
        scores = np.where(unknowns.fixed_for_a_day, ensemble.scores, scores)
        ensemble = Ensemble(passage.end.state, scores, passage.end.strength)
    if sound.mean() < 0.5:
        raise FloatingPointError("most members of the forecast diverged")
    kept = np.resize(np.flatnonzero(sound), MEMBERS)
    series = iter(np.concatenate(results, axis=1)[..., kept])
    probes, effluents = {s.signal: next(series) for s in sensors}, {name: next(series) for name in wanted}
    return Projection(
        probes, effluents, next(series), next(series), kept, dict(zip(CAUSES, causes[:, kept], strict=True))
    )
