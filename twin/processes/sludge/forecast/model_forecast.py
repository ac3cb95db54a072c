"""The mechanistic part of the forecast: members of the filter's ensemble, run through the next 24 hours."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots
from twin.processes.logbook import Logbook
from twin.processes.sludge.forecast.driver_forecast import DriverForecast
from twin.processes.sludge.forecast.sewer_inflow import under_inflow
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble, EnsembleRun
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.model.unknowns import Unknowns
from twin.processes.sludge.results import CAUSES, leading_probe, nitrification_capacity
from twin.processes.sludge.section.line import INFLUENT, Sensor
from twin.processes.sludge.whatif.outcome import aeration_energy

MEMBERS = 64
# The day is run in stages of these many hours. After each, the forecast aeration responds to the forecast ammonium.
STAGES = (1, 1, 2, 2, 3, 3, 4, 4, 4)


@dataclass(frozen=True)
class ModelForecast:
    """The plant model's next 24 hours. Each series is [slots, members]."""

    readings: dict[str, Floats]  # roots, by signal
    effluent: dict[str, Floats]  # mg/L, by name
    flow: Floats  # effluent, m3/d
    energy: Floats  # aeration, kWh/d
    members: Slots  # the index of the member in each column; others take the place of any that diverged
    causes: dict[str, Floats]  # each member's daily mean of each of ``CAUSES``


def _causes(simulated: EnsembleRun, readout: Readout, probe: Sensor) -> Floats:
    """Each of ``CAUSES``, summed over the slots of the run: [causes, members]."""
    strength = [readout.concentration(simulated, substance, INFLUENT) for substance in ("tkn", "cod")]
    errors = [simulated.standardised[name] for name in ("oxygen transfer", f"misfit {probe.measures} {probe.at}")]
    series = np.broadcast_arrays(simulated.drivers.flow, *strength, nitrification_capacity(simulated), *errors)
    return np.sum(series, axis=1)


def _with_parameter_drift(
    ensemble: Ensemble, unknowns: Unknowns, seconds: float, generator: np.random.Generator
) -> Ensemble:
    """Let the parameters drift. The noise comes in antithetic pairs, which reduces the sampling error."""
    noise = generator.standard_normal((len(ensemble.scores), MEMBERS // 2))
    drifted = unknowns.propagated(ensemble.scores, seconds, np.hstack([noise, -noise]))
    return replace(ensemble, scores=np.where(unknowns.constant_in_forecast, ensemble.scores, drifted))


def run_model_forecast(
    dynamics: Dynamics,
    readout: Readout,
    ensemble: Ensemble,
    logbook: Logbook,
    wanted: Mapping[str, tuple[str, str]],
    generator: np.random.Generator,
    inflow: Floats | None = None,
) -> ModelForecast:
    """Run a random subset of the members through the day after the logbook's last slot.

    ``wanted`` gives the substance and place of each concentration to return. A sewer's ``inflow`` forecast (m3/d,
    [slots, members]) replaces the flow that would be forecast from the line's own past.
    """
    line = dynamics.line
    chosen = np.sort(generator.permutation(len(ensemble.strength))[:MEMBERS])
    ensemble = ensemble.select(chosen)
    drivers = DriverForecast(line, logbook, dynamics.zone, generator, MEMBERS)
    slots = logbook.last + 1 + np.arange(SLOTS_PER_DAY)
    ends = SLOTS_PER_HOUR * np.cumsum(STAGES[:-1])
    stages = zip(STAGES, np.split(slots, ends), np.split(dynamics.dry_flow(logbook, slots), ends), strict=True)
    probe = leading_probe(line)
    causes = np.zeros((len(CAUSES), MEMBERS))
    diverged = np.zeros(MEMBERS, dtype=bool)
    ammonium = None
    results = []
    for hours, stage, dry_flow in stages:
        measured = drivers.next_hours(hours, ammonium)
        if inflow is not None:
            measured = under_inflow(line, measured, inflow[stage - slots[0], :MEMBERS], dry_flow)
        simulated = dynamics.advance(ensemble, stage, measured, dry_flow)
        readings = {sensor.signal: readout.reading(simulated, sensor) for sensor in line.forecast_sensors}
        effluent = [readout.concentration(simulated, *place) for place in wanted.values()]
        results.append([*readings.values(), *effluent, simulated.run.effluent_flow, aeration_energy(simulated)])
        if probe:
            causes += _causes(simulated, readout, probe) / SLOTS_PER_DAY
        diverged |= simulated.run.diverged
        if drivers.feedback:
            ammonium = np.nan_to_num(readings[drivers.feedback][-1])
        ensemble = _with_parameter_drift(simulated.end, dynamics.unknowns, len(stage) * SLOT, generator)
    if diverged.mean() > 0.5:
        raise FloatingPointError("most members of the forecast diverged")
    kept = np.resize(np.flatnonzero(~diverged), MEMBERS)
    series = iter(np.concatenate(results, axis=1)[..., kept])  # in the order in which each stage listed them
    return ModelForecast(
        readings={sensor.signal: next(series) for sensor in line.forecast_sensors},
        effluent={name: next(series) for name in wanted},
        flow=next(series),
        energy=next(series),
        members=kept,
        causes=dict(zip(CAUSES, causes[:, kept], strict=True)),
    )
