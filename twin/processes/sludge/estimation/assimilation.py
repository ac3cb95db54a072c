"""The ensemble Kalman filter of an activated-sludge line, which takes one step in each slot (a quarter hour).

The filter estimates an augmented state: the concentrations in the tanks and the settler, together with the standardised
parameters of ``model.unknowns``. Concentrations are updated as square roots (see ``model.readout``). The update itself
is the ensemble square-root filter of Whitaker and Hamill (2002), in ``twin.inference.ensemble``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace

import numpy as np

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.inference.ensemble import OUTLIER_THRESHOLD, assimilate, assimilate_at_least, uncorrelated_noise
from twin.models.sludge.simulation import State
from twin.processes.logbook import Logbook
from twin.processes.sludge.estimation.lab_samples import Dispute, Laboratory
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble, EnsembleRun
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.model.readout import ProbeErrors, Readout, root, scale, square
from twin.processes.sludge.model.unknowns import UPSET
from twin.processes.sludge.section.line import EFFLUENT, Sensor

# Nitrifier biomass (g COD/m3) that every tank keeps, so that a member can recover from a washout. An assumption.
MIN_NITRIFIERS = 1.0
# Fraction of each Kalman update that is applied to the nitrifier biomass (a partial update). The probes observe only
# growth rate x biomass, and it is the rate that can change within days. The value is an assumption.
BIOMASS_UPDATE_FRACTION = 0.2
# Fraction of the typical flow below which the inflow counts as stopped. The probes then say little about rates, and
# would mislead the filter if the meter were wrong. An assumption.
NO_FLOW = 0.02
# Standard deviation of the logarithm of a driver whose signal is missing. An assumption.
MISSING_DRIVER_SPREAD = 0.25
# Standard deviation (K) of the temperature while its signal is missing. An assumption.
MISSING_TEMPERATURE_SPREAD = 2.0
# Step size with which one innovation adapts the logarithms of a probe's noise and model error. An assumption.
ADAPTATION_RATE = 0.004
# Standard deviation, per slot, of the root of a concentration that is above its probe's range. An assumption.
OVER_RANGE_NOISE = 0.2
# After a stuck probe, the parameters lose as much information as in this many seconds without data. An assumption.
STUCK_PROBE_FORGETTING = 3 * 86_400.0
# Smallest model error (as a root) that is assumed at a probe after it was stuck. An assumption.
STUCK_PROBE_MISFIT = 0.25
# Model error in ammonium, in standard deviations, above which a nitrification upset is possible. An assumption.
UPSET_THRESHOLD = 3.0

MemberValues = dict[str, Floats]  # by name, one value for each member


@dataclass
class FilterMemory:
    """The part of the filter that is saved in a checkpoint."""

    ensemble: Ensemble | None = None
    errors: dict[str, ProbeErrors] = field(default_factory=dict)  # by probe signal
    effluent_factors: dict[str, float] = field(default_factory=dict)  # by substance: corrections from lab results
    disputes: dict[str, Dispute] = field(default_factory=dict)  # by lab signal
    replaced: int = 0  # how many diverged members have been replaced so far
    last_replaced: int = 0  # the slot in which that last happened
    started: int = 0  # the ensemble's first slot


@dataclass(frozen=True)
class Observations:
    """The measurements of one slot, by signal and in the model's units. A signal without data is left out."""

    slot: int
    drivers: Mapping[str, float]
    probes: Mapping[str, float]
    overdue: Mapping[str, float]  # a probe's last reading of the slot before, if it came too late to be used
    clipped: Set[str]  # probes whose reading is only a lower bound
    samples: list[Reading]


@dataclass(frozen=True)
class _AugmentedState:
    """Everything that the analysis step updates, as one ``matrix`` [variables, members].

    The other fields are views of its rows, so an update of the matrix in place changes them too.
    """

    matrix: Floats
    quantities: MemberValues  # square roots of the quantities that are published
    predicted: MemberValues  # by signal: the root of what each probe or lab sample should show
    standardised: Floats
    state_roots: Floats  # signed square roots of the model's state

    @classmethod
    def stack(cls, quantities: MemberValues, predicted: MemberValues, prior: Ensemble) -> _AugmentedState:
        state_roots = np.copysign(np.sqrt(np.abs(prior.state)), prior.state)
        matrix = np.vstack([*quantities.values(), *predicted.values(), prior.scores, state_roots])
        ends = np.cumsum([len(quantities), len(predicted), len(prior.scores)])
        quantity_rows, predicted_rows, parameter_rows, state_rows = np.split(matrix, ends)
        return cls(
            matrix,
            dict(zip(quantities, quantity_rows, strict=True)),
            dict(zip(predicted, predicted_rows, strict=True)),
            parameter_rows,
            state_rows,
        )


def _clip_innovation(innovation: float) -> float:
    return min(max(innovation, -OUTLIER_THRESHOLD), OUTLIER_THRESHOLD)


class Filter:
    """The filter of one line. It changes ``memory`` in place, so that the caller can save it at any time."""

    def __init__(self, dynamics: Dynamics, memory: FilterMemory, logbook: Logbook, seed: int) -> None:
        self._dynamics = dynamics
        self._line = dynamics.line
        self._unknowns = dynamics.unknowns
        self._memory = memory
        self._logbook = logbook
        self._seed = seed
        self.readout = Readout(dynamics, memory.errors, memory.effluent_factors)
        self.laboratory = Laboratory(self._line, self.readout, logbook, memory.disputes)
        ammonium_probes = [sensor for sensor in self._line.sensors if sensor.measures == "nh4"]
        self._ammonium_misfit_rows = [self._misfit_row(sensor) for sensor in ammonium_probes]

    def step(
        self,
        observations: Observations,
        fitted_priors: Mapping[str, tuple[float, float]],
        quantities_of: Callable[[Readout, EnsembleRun], MemberValues],
    ) -> tuple[EnsembleRun, MemberValues, dict[str, float]]:
        """Advance the ensemble by one slot and assimilate that slot's measurements.

        Returns the model run of the forecast step; each member's posterior values of the quantities that
        ``quantities_of`` computes and of each probe's reading and bias; and the root of what each kind of lab sample
        should show, which the logbook keeps until a result arrives.
        """
        generator = np.random.default_rng([self._seed, observations.slot % 2**32])

        # Forecast step: run each member through the slot, and predict what it would measure.
        simulated = self._forecast_step(observations, generator)
        augmented = self._augment(simulated, quantities_of(self.readout, simulated))

        # Analysis step: update with each measurement's innovation, one measurement at a time.
        state = self._analysis_step(augmented, simulated, observations)

        # Inflation: restore the spread of the parameters and add their process noise.
        standardised = self._inflate(augmented, state, observations, fitted_priors, generator)

        self._memory.ensemble = Ensemble(state.values, standardised, simulated.end.strength)
        expected_samples = {each.signal: float(augmented.predicted[each.signal].mean()) for each in self._line.samples}
        return simulated, self._posterior_values(augmented, standardised), expected_samples

    def _forecast_step(self, observations: Observations, generator: np.random.Generator) -> EnsembleRun:
        """Run the ensemble through the slot. If there is no ensemble yet, draw one from the prior first."""
        measured = {signal: np.full((1, 1), value) for signal, value in observations.drivers.items()}
        ensemble = self._memory.ensemble
        if ensemble is None:
            ensemble = self._dynamics.start(generator, observations.slot, measured)
            self._memory.started = observations.slot
        drivers = {**self._missing_drivers(ensemble, observations), **measured}
        return self._advance_replacing_diverged(ensemble, observations.slot, drivers)

    def _augment(self, simulated: EnsembleRun, quantities: MemberValues) -> _AugmentedState:
        """Apply the observation operator, and stack its predictions with the parameters and the state."""
        line = self._line
        predicted = {sensor.signal: self.readout.reading(simulated, sensor)[0] for sensor in line.sensors}
        for sample in line.samples:
            concentration = self.readout.concentration(simulated, sample.measures, sample.at)[0]
            predicted[sample.signal] = root(concentration / scale(line, sample.measures, sample.at))
        quantity_roots = {name: np.sqrt(values) for name, values in quantities.items()}
        return _AugmentedState.stack(quantity_roots, predicted, simulated.end)

    def _analysis_step(self, augmented: _AugmentedState, simulated: EnsembleRun, observations: Observations) -> State:
        """Update ``augmented`` in place with the probes and then the lab results. Returns the posterior state."""
        for sensor in self._line.sensors:
            if sensor.signal in observations.probes:
                self._assimilate_probe(augmented, sensor, observations)

        # Slow parameters take only a fraction of the probes' update, and none of it while the inflow is stopped.
        flow = self._line.flow
        flow_stopped = observations.drivers.get(flow.signal or "", math.inf) < NO_FLOW * flow.typical
        slow = self._unknowns.slow
        update_fraction = np.where(slow[:, None] & flow_stopped, 0.0, self._unknowns.update_fraction)
        prior = simulated.end.scores
        augmented.standardised[:] = prior + update_fraction * (augmented.standardised - prior)

        for result in observations.samples:
            predicted = augmented.predicted[result.signal]
            self.laboratory.analyse(
                augmented.matrix, predicted, augmented.standardised[slow], result, observations.slot
            )
        return self._posterior_state(augmented.state_roots, simulated, flow_stopped)

    def _posterior_state(self, roots: Floats, simulated: EnsembleRun, flow_stopped: bool) -> State:
        """Turn the updated roots back into concentrations, with a partial update of the nitrifier biomass."""
        model = self._dynamics.model
        may_be_negative = simulated.end.state.min(axis=1, keepdims=True) < 0
        values = np.where(may_be_negative, roots, np.maximum(roots, 0)) * np.abs(roots)
        state = State(values, model.biology)
        prior_biomass = simulated.run.state.tanks[:, model.nitrifiers]
        full_update = state.tanks[:, model.nitrifiers] - prior_biomass
        update = 0.0 if flow_stopped else BIOMASS_UPDATE_FRACTION * full_update
        state.tanks[:, model.nitrifiers] = np.maximum(prior_biomass + update, MIN_NITRIFIERS)
        return state

    def _inflate(
        self,
        augmented: _AugmentedState,
        state: State,
        observations: Observations,
        fitted_priors: Mapping[str, tuple[float, float]],
        generator: np.random.Generator,
    ) -> Floats:
        """The standardised parameters for the next slot: [parameters, members].

        The noise has no sample correlation with the predicted readings, the biomass or the parameters, because the
        next analysis step would take a chance correlation for information.
        """
        readings = [augmented.predicted[sensor.signal] for sensor in self._line.sensors]
        biomass = state.tanks[-1, self._dynamics.model.nitrifiers]
        uncorrelated_with = np.vstack([*readings, biomass, augmented.standardised])
        noise = uncorrelated_noise(generator, len(augmented.standardised), uncorrelated_with)
        standardised = self._unknowns.shrunk_to_prior(augmented.standardised, SLOT, fitted_priors)
        standardised = self._unknowns.propagated(standardised, SLOT, noise)
        self._inflate_for_upset(standardised, generator)
        for sensor in self._line.sensors:
            if sensor.signal in observations.clipped:
                unobserved_change = OVER_RANGE_NOISE * uncorrelated_noise(generator, 1, standardised)[0]
                standardised[self._misfit_row(sensor)] += unobserved_change / self._memory.errors[sensor.signal].misfit
        return standardised

    def _posterior_values(self, augmented: _AugmentedState, standardised: Floats) -> MemberValues:
        """Each member's published quantities, and each probe's reading and bias, in their own units."""
        values = {name: np.maximum(roots, 0) ** 2 for name, roots in augmented.quantities.items()}
        for sensor in self._line.sensors:
            values[f"reading {sensor.signal}"] = square(augmented.predicted[sensor.signal]) * self.readout.scale(sensor)
            if sensor.measures != "air":
                values[f"bias_{sensor.signal}"] = self.readout.bias(sensor, standardised[self._bias_row(sensor)])
        return values

    def recover_from_stuck_probe(self, sensor: Sensor, slot: int) -> None:
        """The filter has used false readings for hours, so widen again the parameters that change within days."""
        errors = self._memory.errors[sensor.signal]
        if ensemble := self._memory.ensemble:
            generator = np.random.default_rng([self._seed, slot % 2**32, 1])
            noise = uncorrelated_noise(generator, len(ensemble.scores), ensemble.scores)
            widened = self._unknowns.propagated(ensemble.scores, STUCK_PROBE_FORGETTING, noise)
            self._memory.ensemble = replace(ensemble, scores=widened)
            errors.misfit = max(errors.misfit, STUCK_PROBE_MISFIT)

    def forget_bias(self, sensor: Sensor, slot: int) -> None:
        """Reset a probe's bias to its prior, as after a recalibration."""
        self._memory.errors[sensor.signal].offset = 0.0
        self.laboratory.drop_disputes(sensor)
        if ensemble := self._memory.ensemble:
            generator = np.random.default_rng([self._seed, slot % 2**32, 2])
            standardised = ensemble.scores.copy()
            standardised[self._bias_row(sensor)] = uncorrelated_noise(generator, 1, standardised)[0]
            self._memory.ensemble = replace(ensemble, scores=standardised)

    def withdraw(self, result: Reading, slot: int) -> None:
        """Withdraw a lab result. One update cannot be undone, so this resets all that such samples have corrected."""
        for sample in self._line.samples:
            if sample.signal != result.signal:
                continue
            self._memory.disputes.pop(sample.signal, None)
            if probe := self.laboratory.probe(sample):
                self.forget_bias(probe, slot)
            elif sample.at == EFFLUENT:
                self._memory.effluent_factors.pop(sample.measures, None)

    def _misfit_row(self, sensor: Sensor) -> int:
        return self._unknowns.names.index(f"misfit {sensor.measures} {sensor.at}")

    def _bias_row(self, sensor: Sensor) -> int:
        return self._unknowns.names.index(f"bias {sensor.signal}")

    def misfit(self, sensor: Sensor) -> float:
        """The model's error at a probe, as a root: its current size, or its standard deviation if that is larger."""
        ensemble = self._memory.ensemble
        deviations = abs(float(ensemble.scores[self._misfit_row(sensor)].mean())) if ensemble else 0.0
        return self._memory.errors[sensor.signal].misfit * max(deviations, 1)

    def _missing_drivers(self, ensemble: Ensemble, observations: Observations) -> Measured:
        """Values for the drivers without data: their daily pattern, perturbed differently in each member."""
        values = {}
        slots = np.array([observations.slot])
        for signal, typical in self._dynamics.model.typical.items():
            if signal in observations.drivers:
                continue
            deviation = ensemble.scores[self._unknowns.names.index(f"silent {signal}")].clip(-3, 3)
            usual = self._logbook.usual(signal, slots, self._dynamics.zone, typical.item())[None]
            if signal == self._line.temperature.signal:
                values[signal] = usual + MISSING_TEMPERATURE_SPREAD * deviation
            else:
                values[signal] = usual * np.exp(MISSING_DRIVER_SPREAD * deviation)
        return values

    def _advance_replacing_diverged(self, ensemble: Ensemble, slot: int, measured: Measured) -> EnsembleRun:
        """Run the slot. If members diverge numerically, run it again with copies of other members in their place."""
        slots = np.array([slot])
        dry_flow = self._dynamics.dry_flow(self._logbook, slots)
        simulated = self._dynamics.advance(ensemble, slots, measured, dry_flow)
        diverged = simulated.run.diverged
        if not diverged.any():
            return simulated
        if diverged.mean() > 0.5:
            raise FloatingPointError("most members of the plant model diverged")
        count = len(diverged)
        chosen = np.arange(count)
        chosen[diverged] = np.flatnonzero(~diverged)[: diverged.sum()]
        self._memory.replaced += int(diverged.sum())
        self._memory.last_replaced = slot
        measured = {signal: np.broadcast_to(value, (1, count))[:, chosen] for signal, value in measured.items()}
        return self._dynamics.advance(ensemble.select(chosen), slots, measured, dry_flow)

    def _assimilate_probe(self, augmented: _AugmentedState, sensor: Sensor, observations: Observations) -> None:
        """Update ``augmented`` in place with one probe's reading. Innovations are in standard deviations.

        A single outlier has little weight. A second one on the same side is accepted as a real change, and is put
        down to model error until the model can follow it.
        """
        signal = sensor.signal
        unit = self.readout.scale(sensor)
        errors = self._memory.errors[signal]
        predicted = augmented.predicted[signal]
        observed = float(root(observations.probes[signal] / unit))
        prior_mean = float(predicted.mean())
        if signal in observations.clipped and observed < prior_mean + 2 * predicted.std():
            assimilate_at_least(augmented.matrix, predicted, observed, errors.noise**2)
            return

        innovation = assimilate(augmented.matrix, predicted, observed, errors.noise**2)
        is_outlier = abs(innovation) > OUTLIER_THRESHOLD
        if is_outlier and signal in observations.overdue:
            # The previous reading came too late to be assimilated, so work out what its innovation would have been.
            overdue = float(root(observations.overdue[signal] / unit))
            ratio = (overdue - prior_mean) / (observed - prior_mean)
            errors.last_surprise = _clip_innovation(ratio * innovation)
        previous = errors.last_surprise
        if is_outlier and innovation * previous > 0 and abs(previous) >= OUTLIER_THRESHOLD:
            remainder = (observed - predicted.mean()) * (1 - OUTLIER_THRESHOLD / abs(innovation))
            augmented.standardised[self._misfit_row(sensor)] += remainder / errors.misfit
            predicted += remainder
        self._adapt_errors(sensor, _clip_innovation(innovation))

    def _adapt_errors(self, sensor: Sensor, innovation: float) -> None:
        """Adapt the probe's noise and the model error so that its innovations are white, with unit variance.

        Innovations that keep their sign point to model error. Those that alternate point to measurement noise.
        """
        errors = self._memory.errors[sensor.signal]
        excess_variance = innovation**2 - 1
        autocorrelation = 2 * innovation * errors.last_surprise
        misfit = errors.misfit * math.exp(ADAPTATION_RATE * (excess_variance + autocorrelation))
        noise = errors.noise * math.exp(ADAPTATION_RATE * (excess_variance - autocorrelation))
        errors.misfit = min(max(misfit, 0.01), 1.0)
        errors.noise = max(min(noise, 1.0), self.readout.least_noise(sensor))
        errors.last_surprise = innovation

    def _inflate_for_upset(self, standardised: Floats, generator: np.random.Generator) -> None:
        """Widen the nitrifier activity in place when ammonium is far above the model.

        A toxic load can stop nitrification within hours, which the parameter's usual slow drift could not follow.
        """
        largest_misfit = max((standardised[row].mean() for row in self._ammonium_misfit_rows), default=0.0)
        excess = largest_misfit - UPSET_THRESHOLD
        if excess > 0:
            row = self._unknowns.names.index(UPSET)
            standardised[row] += min(excess, 1) * uncorrelated_noise(generator, 1, standardised)[0]
