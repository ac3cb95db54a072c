"""A Kalman filter that estimates the ozone decay constant and the systematic errors of the electrodes.

State: the decay constant k (1/h), the error that the references of one calibration round share, and the offset (mg/L)
and relative gain error of each electrode. An electrode reads ``(1 + gain) * residual + offset + noise``.

``forecast_step`` moves the state forward in time. There is an analysis step for each kind of measurement:
``assimilate_readings``, ``assimilate_grab_sample`` and ``assimilate_recalibration``. "Eq. 4" is the steady-state ratio
of the residuals at two electrodes (Neumann 2007, chapter 2).

The filter differs from an extended Kalman filter in one respect. At a constant flow and dose, k and the electrode
errors are not separately observable: the readings determine only an apparent k, which is the true one plus a weighted
sum of the errors. Noise makes those weights vary a little, and an ordinary filter would mistake that for information
and become overconfident. This one transforms its covariance to the new weights before each update. The errors are
therefore corrected only by a grab sample, a recalibration, or the first steady readings at a different flow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import HOUR
from twin.inference.kalman import predict, update
from twin.inference.sampling import Draws
from twin.models.contactor import FASTEST_DECAY, Path, decay_between, delay, log_loss
from twin.processes.contract import SavedArray
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.section import Contactor

# Positions in the state vector.
DECAY = 0
REFERENCE_ERROR = 1  # in standard deviations
FIRST_ERROR = 2  # from here on come all the offsets, and then all the gains

# The values below are assumptions.
# Variance of k, in (1/h)², that is large enough to carry no information.
DIFFUSE_VARIANCE = 100.0**2
# Normalised innovation, in standard deviations, above which a measurement is inconsistent with the state.
INNOVATION_GATE = 4.0
# The same for a grab sample. It is tighter because the value is entered by hand.
GRAB_SAMPLE_GATE = 3.0
# Change in ln(flow) that counts as a different operating point.
NEW_FLOW = 0.15
# Decay is not exactly first order and the hydraulics are uncertain, so the apparent k depends on the operating point.
FLOW_EFFECT = 0.1  # relative standard deviation of k per unit change in ln(flow)
DOSE_EFFECT = 0.3  # the same per unit change in ln(residual)
# Error of the steady-state equation during a transient, as a fraction of the recent change in flow or residual.
TRANSIENT_ERROR = 0.4
# Error of a first-order profile along the contactor, as a fraction of the highest residual.
PROFILE_ERROR = 0.015
# Residual (mg/L) that counts as no ozone.
ZERO_RESIDUAL = 0.01
# Recalibrations within this time (s) belong to one round, and share the error of their reference.
RECALIBRATION_ROUND = 6 * HOUR


@dataclass(frozen=True)
class Observation:
    """What several electrodes read in the same parcel of water, from the shortest travel time to the longest."""

    electrodes: list[int]  # indices into the contactor's electrodes
    residuals: list[float]  # mg/L, uncorrected
    flow: float  # m3/h
    unsteadiness: float  # relative range of flow and inlet residual while the parcel passed
    settled: bool  # the contactor was at steady state


@dataclass(frozen=True)
class Linearisation:
    """Eq. 4 linearised for one observation, which reduces it to a scalar measurement z = H x + v."""

    observation: Observation
    decay: float  # k at the point of linearisation, 1/h
    residuals: SavedArray  # true residual at each electrode at that point, mg/L
    delays: SavedArray  # travel time to each electrode, h
    apparent: float  # z, the apparent k, 1/h
    sensitivity: SavedArray  # H, [states]
    noise: float  # standard deviation of v, 1/h
    misfit: float  # standard deviations by which three or more electrodes depart from a single decay curve


@dataclass(frozen=True)
class FilterState:
    """The state estimate x and its covariance P. A measurement is z = H x + v, where H is called ``sensitivity``."""

    mean: SavedArray  # [states]
    covariance: SavedArray  # [states, states]
    time: float | None = None
    anchor: Linearisation | None = None  # of the last readings that were assimilated
    recalibrated: float | None = None  # when the last calibration round began

    def offset_index(self, electrode: int) -> int:
        return FIRST_ERROR + electrode

    def gain_index(self, electrode: int) -> int:
        electrodes = (len(self.mean) - FIRST_ERROR) // 2
        return FIRST_ERROR + electrodes + electrode

    def error_sensitivity(self, electrode: int, residual: float) -> Floats:
        """The row H for which H x is the electrode's error (mg/L) at this residual (mg/L)."""
        sensitivity = np.zeros(len(self.mean))
        sensitivity[self.offset_index(electrode)] = 1
        sensitivity[self.gain_index(electrode)] = max(residual, 0)
        return sensitivity

    def normalised_innovation(self, measured: float, sensitivity: Floats, noise: float) -> float:
        """|z - H x| / sqrt(H P H' + R), where ``noise`` is sqrt(R)."""
        innovation = measured - sensitivity @ self.mean
        variance = sensitivity @ self.covariance @ sensitivity + noise**2
        return float(abs(innovation) / variance**0.5)

    def updated(self, measured: float, sensitivity: Floats, noise: float) -> FilterState:
        """The Kalman update for one scalar measurement. The covariance is kept symmetric against rounding."""
        mean, covariance = update(self.mean, self.covariance, measured, np.array([[noise**2]]), sensitivity[None, :])
        return replace(self, mean=mean, covariance=(covariance + covariance.T) / 2)

    def inflated(self, index: int, variance: float) -> FilterState:
        """Additive inflation of the variance of one state."""
        covariance = self.covariance.copy()
        covariance[index, index] += variance
        return replace(self, covariance=covariance)

    def reset(self, index: int, mean: float, variance: float) -> FilterState:
        """Give one state a new prior that is independent of the others."""
        means = self.mean.copy()
        means[index] = mean
        covariance = self.covariance.copy()
        covariance[index, :] = 0
        covariance[:, index] = 0
        covariance[index, index] = variance
        return replace(self, mean=means, covariance=covariance)


def prior(contactor: Contactor) -> FilterState:
    """The initial state: k is unknown, and the errors have zero mean and the spreads given in the plant file."""
    offsets = np.array([electrode.offset for electrode in contactor.electrodes])
    gain_variances = [electrode.gain**2 for electrode in contactor.electrodes]
    covariance = np.diag([DIFFUSE_VARIANCE, 0, *offsets**2, *gain_variances])
    block = slice(FIRST_ERROR, FIRST_ERROR + len(offsets))
    off_diagonal = np.outer(offsets, offsets) - np.diag(offsets**2)
    covariance[block, block] += contactor.offsets.correlation * off_diagonal
    return FilterState(np.zeros(len(covariance)), covariance)


def forecast_step(state: FilterState, contactor: Contactor, now: float) -> FilterState:
    """Move the state to the time ``now`` (s): x = F x, and P = F P F' + Q.

    k is a random walk. Each electrode error is a first-order Gauss-Markov process that relaxes to its prior.
    """
    elapsed = 0.0 if state.time is None else now - state.time
    persistence = np.exp(-elapsed / contactor.offsets.time_scale)
    transition = np.diag([1.0] * FIRST_ERROR + [persistence] * (len(state.mean) - FIRST_ERROR))

    errors = slice(FIRST_ERROR, None)
    process_noise = np.zeros_like(state.covariance)
    process_noise[errors, errors] = (1 - persistence**2) * prior(contactor).covariance[errors, errors]
    process_noise[DECAY, DECAY] = (contactor.decay_variability * _decay_scale(state)) ** 2 * elapsed / HOUR

    mean, covariance = predict(state.mean, state.covariance, transition, process_noise)
    return replace(state, mean=mean, covariance=covariance, time=now)


def _decay_scale(state: FilterState) -> float:
    """The magnitude of k (1/h). It includes the uncertainty, so that an estimate near zero still gets process noise."""
    deviation = min(state.covariance[DECAY, DECAY] ** 0.5, 0.5)
    return float(np.hypot(state.mean[DECAY], deviation))


def assimilate_readings(state: FilterState, contactor: Contactor, observation: Observation) -> FilterState:
    """The analysis step for the readings of two or more electrodes."""
    linear = _linearise(state, contactor, observation)
    if state.anchor:
        state = _move_operating_point(state, state.anchor, linear)
    if state.normalised_innovation(linear.apparent, linear.sensitivity, linear.noise) > INNOVATION_GATE:
        # The raw water has changed abruptly, so the old estimate of k no longer applies.
        state = state.reset(DECAY, linear.decay, DIFFUSE_VARIANCE)
    state = state.updated(linear.apparent, linear.sensitivity, linear.noise)
    return replace(state, anchor=linear)


def _move_operating_point(state: FilterState, old: Linearisation, new: Linearisation) -> FilterState:
    """Adapt the covariance to a change of flow or dose, before the update."""
    flow_ratio = new.observation.flow / old.observation.flow
    dose_ratio = new.residuals[0] / old.residuals[0]
    flow_change, dose_change = np.log([flow_ratio, dose_ratio])
    model_error = np.hypot(FLOW_EFFECT * flow_change, DOSE_EFFECT * dose_change)
    state = state.inflated(DECAY, float(model_error * _decay_scale(state)) ** 2)

    errors_observable = new.observation.settled and old.observation.settled and abs(flow_change) > NEW_FLOW
    if errors_observable:
        return state
    # Correlate k with the errors according to the new H. The change in H then counts as noise, not as information.
    shift = old.sensitivity - new.sensitivity
    transition = np.eye(len(state.mean))
    transition[DECAY] += shift
    _, covariance = predict(state.mean, state.covariance, transition)
    return replace(state, covariance=covariance).inflated(DECAY, float(shift @ state.covariance @ shift))


def _linearise(state: FilterState, contactor: Contactor, observation: Observation) -> Linearisation:
    """Reduce the readings to one measurement of k, by generalised least squares for k and the inlet residual."""
    electrodes = observation.electrodes
    readings = np.array(observation.residuals)
    error_rows = np.array([state.error_sensitivity(*pair) for pair in zip(electrodes, readings, strict=True)])
    unbiased = readings - error_rows @ state.mean
    systematic_covariance = error_rows @ state.covariance @ error_rows.T
    noise = np.array([contactor.electrodes[electrode].noise for electrode in electrodes])
    noise = np.hypot(noise, TRANSIENT_ERROR * observation.unsteadiness * readings)

    # The point of linearisation is the decay curve through the corrected first and last readings.
    all_paths = hydraulics(contactor, observation.flow).to_electrodes
    paths = [all_paths[electrode] for electrode in electrodes]
    corrected = np.maximum(unbiased, ZERO_RESIDUAL)
    decay = apparent_decay(float(np.log(corrected[0] / corrected[-1])), paths[0], paths[-1])
    curve = corrected[0] * np.exp([log_loss(decay, paths[0]) - log_loss(decay, path) for path in paths])
    delays = np.array([delay(decay, path) for path in paths])

    # The columns of the Jacobian are the derivatives of the curve by k and by ln(inlet residual).
    jacobian = np.column_stack([-curve * delays, curve])
    weighted = np.linalg.solve(systematic_covariance + np.diag(noise**2), jacobian).T
    weights = np.linalg.solve(weighted @ jacobian, weighted)[0]  # of each reading in the estimate of k
    sensitivity = weights @ error_rows
    sensitivity[DECAY] = 1
    apparent = decay + float(weights @ (readings - curve))
    apparent_noise = float(np.linalg.norm(weights * noise))

    profile_covariance = systematic_covariance + np.diag(noise**2 + (PROFILE_ERROR * corrected[0]) ** 2)
    misfit = _misfit(unbiased - curve, jacobian, profile_covariance)
    return Linearisation(observation, decay, curve, delays, apparent, sensitivity, apparent_noise, misfit)


def _misfit(deviations: Floats, jacobian: Floats, covariance: Floats) -> float:
    """The square root of the chi-square that remains after fitting k and the inlet residual."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    fitted = np.linalg.lstsq(whitening @ jacobian, whitening @ deviations)[0]
    return float(np.linalg.norm(whitening @ (deviations - jacobian @ fitted)))


def apparent_decay(loss: float, to_first: Path, to_last: Path) -> float:
    """Solve eq. 4 for k (1/h), given ``loss`` = ln(first residual / last residual).

    With a side-stream vessel the loss can peak and then fall as k rises. Only the rising branch is searched, and only
    up to 70 % of the k at its peak.
    """
    decays = np.concatenate([[0], np.geomspace(0.05, FASTEST_DECAY, 200)])
    losses = log_loss(decays, to_last) - log_loss(decays, to_first)
    rising = decays <= 0.7 * decays[np.argmax(losses)]
    return float(np.interp(loss, losses[rising], decays[rising]))


def assimilate_grab_sample(
    state: FilterState, contactor: Contactor, electrode: int, reading: float, timing_error: float, sample: float
) -> tuple[FilterState, bool]:
    """The analysis step for a grab sample. Returns the new state, and whether the sample passed the gate.

    All values are in mg/L. ``timing_error`` is how far the reading may have moved by the time of the sample.
    A sample outside the gate may be a typing error or may reveal a broken electrode. It only inflates the variances,
    so that a second sample decides.
    """
    difference = reading - sample
    sensitivity = state.error_sensitivity(electrode, reading)
    noise = math.hypot(contactor.offsets.grab_sample_error, contactor.electrodes[electrode].noise, timing_error)
    if state.normalised_innovation(difference, sensitivity, noise) <= GRAB_SAMPLE_GATE:
        return state.updated(difference, sensitivity, noise), True
    innovation = float(difference - sensitivity @ state.mean)
    largest_offset = max(reading, 0.2)
    state = state.inflated(state.offset_index(electrode), min(innovation**2, largest_offset**2))
    return state.inflated(DECAY, DIFFUSE_VARIANCE), False


def assimilate_recalibration(
    state: FilterState, contactor: Contactor, electrode: int, adjustment: float, residual: float, time: float
) -> FilterState:
    """The analysis step for a recalibration, which is a measurement that the electrode's error is now zero.

    ``adjustment`` (mg/L) was added to the reading so that it matched a reference at about ``residual`` (mg/L).
    The references of one round are correlated as the offsets are, so their error does not average out.
    """
    if state.recalibrated is None or abs(time - state.recalibrated) > RECALIBRATION_ROUND:
        state = replace(state.reset(REFERENCE_ERROR, 0, 1), recalibrated=time)
    state = replace(state, mean=state.mean + adjustment * state.error_sensitivity(electrode, 0))

    correlation = contactor.offsets.correlation
    error = contactor.offsets.recalibration_error or contactor.electrodes[electrode].offset
    sensitivity = state.error_sensitivity(electrode, residual)
    sensitivity[REFERENCE_ERROR] = -error * correlation**0.5
    noise = error * (1 - correlation) ** 0.5
    if state.normalised_innovation(0, sensitivity, noise) > INNOVATION_GATE:
        # The electrode had drifted further than the filter allowed for.
        state = state.inflated(state.offset_index(electrode), adjustment**2 + error**2)
        state = state.inflated(DECAY, DIFFUSE_VARIANCE)
    return state.updated(0, sensitivity, noise)


def reset_electrode(state: FilterState, contactor: Contactor, electrode: int) -> FilterState:
    """Return an electrode's offset and gain to their prior. If the offsets are correlated, reset the whole state."""
    if contactor.offsets.correlation > 0:
        return replace(prior(contactor), time=state.time)
    stated = contactor.electrodes[electrode]
    state = state.reset(state.offset_index(electrode), 0, stated.offset**2)
    state = state.reset(state.gain_index(electrode), 0, stated.gain**2)
    return state.inflated(DECAY, DIFFUSE_VARIANCE)


def draw_states(state: FilterState, draws: Draws) -> Floats:
    """Samples of the state vector, [states, members]."""
    return draws.joint_normal("electrode state", state.mean, state.covariance)


def decay_of(
    samples: Floats, state: FilterState, linear: Linearisation, to_electrodes: list[Path], draws: Draws
) -> Floats:
    """k (1/h) for each sample of the state, with that member's own hydraulics. It is NaN where eq. 4 has no root.

    The filter's own k is linearised and assumes the central hydraulics. Converting each sample to true residuals, and
    solving eq. 4 for those, restores the skew of the distribution and the hydraulic uncertainty.
    """
    first, *_, last = linear.observation.electrodes
    reading = linear.observation.residuals[0]
    at_first = reading - state.error_sensitivity(first, reading) @ samples
    extra_loss = (linear.delays[-1] - linear.delays[0]) * (samples[DECAY] - linear.decay)
    at_last = linear.residuals[-1] * (at_first / linear.residuals[0] - extra_loss)
    paths = to_electrodes[first], to_electrodes[last]
    decay = decay_between(at_first, at_last, *paths)
    depleted = (at_first > 0) & (at_last <= 0)
    if np.any(depleted):
        # With no ozone at the last electrode, k has only a lower bound. It is drawn log-uniformly above that.
        bound = decay_between(at_first, np.minimum(ZERO_RESIDUAL, at_first / 10), *paths)
        decay = np.where(depleted, bound * (FASTEST_DECAY / bound) ** draws.uniform("fast decay"), decay)
    return decay
