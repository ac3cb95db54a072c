"""A Kalman filter on the decay constant and the electrodes' systematic errors.

An electrode reads ``(1 + gain) * residual + offset + noise``. At one operating point a wrong offset and a wrong
decay constant look the same, however long one watches: readings show only an apparent constant, the true one plus
a weighted sum of the errors. An ordinary extended filter would nevertheless grow sure of both, from the jitter of
those weights. This one carries its covariance over to the new weights before each update, so the errors are
corrected only by what can show them: a grab sample, a recalibration, or the first settled readings at another flow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.kalman import predict, update
from twin.inference.sampling import Draws
from twin.models.contactor import FASTEST_DECAY, Path, decay_between, delay, log_loss
from twin.processes.contract import SavedArray
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.section import Contactor

# The state: decay constant, the error that recalibrations of one round share, then offsets and gains.
DECAY, REFERENCE, ERRORS = 0, 1, 2

FREE_DECAY = 100.0**2  # a variance that says nothing
SURPRISE = 4.0  # standard deviations beyond which a measurement is not taken at face value
NEW_FLOW = 0.15  # change in ln(flow) that counts as another operating point
# Real decay is not quite first order, and the hydraulics are not known exactly, so the apparent constant may move
# by these shares for each unit of change in ln(flow) and ln(residual).
FLOW_EFFECT, DOSE_EFFECT = 0.1, 0.3
TRANSIENT_ERROR = 0.4  # error of the steady-state equation, as a share of the recent change in flow or residual
PROFILE_ERROR = 0.015  # by which a first-order profile may miss a real one, as a share of the highest residual
NONE_LEFT = 0.01  # mg/L
GRAB_SURPRISE = 3.0  # lower, because a sample's value has passed through someone's hands
RECALIBRATION_ROUND = 6 * 3600.0


@dataclass(frozen=True)
class Observation:
    """What several electrodes read of the same water, ordered from the shortest travel time to the longest."""

    electrodes: list[int]
    residuals: list[float]
    flow: float
    unsteadiness: float  # relative range of flow and inlet residual while that water was on its way
    settled: bool


@dataclass(frozen=True)
class Anchor:
    """An observation, the point at which eq. 4 is linearised for it, and the one measurement that it amounts to."""

    observation: Observation
    decay: float
    residuals: SavedArray  # the true ones at that point
    delays: SavedArray
    apparent: float  # = sensitivity @ state, give or take the noise
    sensitivity: SavedArray
    noise: float
    misfit: float  # standard deviations by which three or more electrodes miss one decay curve


@dataclass(frozen=True)
class Belief:
    mean: SavedArray
    covariance: SavedArray
    time: float | None = None
    anchor: Anchor | None = None
    recalibrated: float | None = None

    def offset(self, electrode: int) -> int:
        return ERRORS + electrode

    def gain(self, electrode: int) -> int:
        return ERRORS + (len(self.mean) - ERRORS) // 2 + electrode

    def loosened(self, index: int, variance: float) -> Belief:
        covariance = self.covariance.copy()
        covariance[index, index] += variance
        return replace(self, covariance=covariance)

    def forgetting(self, index: int, mean: float, variance: float) -> Belief:
        means, covariance = self.mean.copy(), self.covariance.copy()
        covariance[index, :] = covariance[:, index] = 0
        means[index], covariance[index, index] = mean, variance
        return replace(self, mean=means, covariance=covariance)

    def given(self, measured: float, sensitivity: Floats, noise: float) -> Belief:
        mean, covariance = update(self.mean, self.covariance, measured, np.array([[noise**2]]), sensitivity[None, :])
        return replace(self, mean=mean, covariance=(covariance + covariance.T) / 2)

    def surprise(self, measured: float, sensitivity: Floats, noise: float) -> float:
        """How many standard deviations a measurement lies from what was expected."""
        return float(
            abs(measured - sensitivity @ self.mean) / (sensitivity @ self.covariance @ sensitivity + noise**2) ** 0.5
        )

    def error_at(self, electrode: int, level: float) -> Floats:
        """The weights of the state in an electrode's error at ``level`` mg/L."""
        weights = np.zeros(len(self.mean))
        weights[[self.offset(electrode), self.gain(electrode)]] = 1, max(level, 0)
        return weights


def prior(contactor: Contactor) -> Belief:
    offsets = np.array([electrode.offset for electrode in contactor.electrodes])
    gains = [electrode.gain**2 for electrode in contactor.electrodes]
    covariance = np.diag([FREE_DECAY, 0, *offsets**2, *gains])
    block = slice(ERRORS, ERRORS + len(offsets))
    covariance[block, block] += contactor.offsets.correlation * (np.outer(offsets, offsets) - np.diag(offsets**2))
    return Belief(np.zeros(len(covariance)), covariance)


def aged(belief: Belief, contactor: Contactor, now: float) -> Belief:
    """Decay takes a random walk. The errors wander within their stated spread, so what was learned of them fades."""
    elapsed = 0.0 if belief.time is None else now - belief.time
    kept = np.exp(-elapsed / contactor.offsets.time_scale)
    transition = np.diag([1.0] * ERRORS + [kept] * (len(belief.mean) - ERRORS))
    noise = np.zeros_like(belief.covariance)
    noise[ERRORS:, ERRORS:] = (1 - kept**2) * prior(contactor).covariance[ERRORS:, ERRORS:]
    noise[DECAY, DECAY] = (contactor.decay_variability * _decay_scale(belief)) ** 2 * elapsed / 3600
    mean, covariance = predict(belief.mean, belief.covariance, transition, noise)
    return replace(belief, mean=mean, covariance=covariance, time=now)


def _decay_scale(belief: Belief) -> float:
    """The size of the decay constant, which may be far from its estimate while the offsets are unknown."""
    return float(np.hypot(belief.mean[DECAY], min(belief.covariance[DECAY, DECAY] ** 0.5, 0.5)))


def with_readings(belief: Belief, contactor: Contactor, seen: Observation) -> Belief:
    anchor = _anchor(belief, contactor, seen)
    if last := belief.anchor:
        flow_change, dose_change = np.log([seen.flow / last.observation.flow, anchor.residuals[0] / last.residuals[0]])
        moved = np.hypot(FLOW_EFFECT * flow_change, DOSE_EFFECT * dose_change)
        belief = belief.loosened(DECAY, float(moved * _decay_scale(belief)) ** 2)
        if not (seen.settled and last.observation.settled and abs(flow_change) > NEW_FLOW):
            belief = _carried_over(belief, last.sensitivity - anchor.sensitivity)
    if belief.surprise(anchor.apparent, anchor.sensitivity, anchor.noise) > SURPRISE:  # the water changed suddenly
        belief = belief.forgetting(DECAY, anchor.decay, FREE_DECAY)
    return replace(belief.given(anchor.apparent, anchor.sensitivity, anchor.noise), anchor=anchor)


def _carried_over(belief: Belief, shift: Floats) -> Belief:
    """Tie the decay constant to the errors by their new weights. What the shift might have shown becomes noise."""
    transition = np.eye(len(belief.mean))
    transition[DECAY] += shift
    _, covariance = predict(belief.mean, belief.covariance, transition)
    return replace(belief, covariance=covariance).loosened(DECAY, float(shift @ belief.covariance @ shift))


def _anchor(belief: Belief, contactor: Contactor, seen: Observation) -> Anchor:
    """Generalised least squares for inlet residual and decay constant turns any number of readings into one."""
    read = np.array(seen.residuals)
    errors = np.array([belief.error_at(*pair) for pair in zip(seen.electrodes, read, strict=True)])
    all_paths = hydraulics(contactor, seen.flow).to_electrodes
    paths = [all_paths[electrode] for electrode in seen.electrodes]
    corrected = np.maximum(read - errors @ belief.mean, 0.01)
    decay = apparent_decay(float(np.log(corrected[0] / corrected[-1])), paths[0], paths[-1])
    residuals = corrected[0] * np.exp([log_loss(decay, paths[0]) - log_loss(decay, path) for path in paths])
    delays = np.array([delay(decay, path) for path in paths])

    noise = np.array([contactor.electrodes[electrode].noise for electrode in seen.electrodes])
    noise = np.hypot(noise, TRANSIENT_ERROR * seen.unsteadiness * read)
    design = np.column_stack([-residuals * delays, residuals])
    weighted = np.linalg.solve(errors @ belief.covariance @ errors.T + np.diag(noise**2), design).T
    weights = np.linalg.solve(weighted @ design, weighted)[0]
    spread = errors @ belief.covariance @ errors.T + np.diag(noise**2 + (PROFILE_ERROR * corrected[0]) ** 2)
    misfit = _misfit(read - errors @ belief.mean - residuals, design, spread)
    sensitivity = weights @ errors
    sensitivity[DECAY] = 1
    apparent = decay + float(weights @ (read - residuals))
    return Anchor(seen, decay, residuals, delays, apparent, sensitivity, float(np.linalg.norm(weights * noise)), misfit)


def _misfit(miss: Floats, design: Floats, covariance: Floats) -> float:
    """The root of the chi-square that is left when inlet residual and decay constant are free."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    fitted = np.linalg.lstsq(whitening @ design, whitening @ miss)[0]
    return float(np.linalg.norm(whitening @ (miss - design @ fitted)))


def apparent_decay(loss: float, to_first: Path, to_last: Path) -> float:
    """The decay constant that gives this loss between two electrodes, but short of where eq. 4 turns round."""
    decays = np.concatenate([[0], np.geomspace(0.05, FASTEST_DECAY, 200)])
    losses = log_loss(decays, to_last) - log_loss(decays, to_first)
    rising = decays <= 0.7 * decays[np.argmax(losses)]
    return float(np.interp(loss, losses[rising], decays[rising]))


def with_grab_sample(
    belief: Belief, contactor: Contactor, electrode: int, read: float, unsure: float, sample: float
) -> tuple[Belief, bool]:
    """The new belief, and whether the sample was believable. ``unsure`` is the error of what was ``read`` at its time.

    One that is not may be a slip of the pen or a broken electrode. It only widens the offset, so a second one decides.
    """
    sensitivity, difference = belief.error_at(electrode, read), read - sample
    noise = math.hypot(contactor.offsets.grab_sample_error, contactor.electrodes[electrode].noise, unsure)
    if belief.surprise(difference, sensitivity, noise) <= GRAB_SURPRISE:
        return belief.given(difference, sensitivity, noise), True
    doubt = min(float(difference - sensitivity @ belief.mean) ** 2, max(read, 0.2) ** 2)
    return belief.loosened(belief.offset(electrode), doubt).loosened(DECAY, FREE_DECAY), False


def without_references(belief: Belief, contactor: Contactor, electrode: int) -> Belief:
    """The electrode's offset and gain go back to the plant file's, as do those that are correlated with them."""
    if contactor.offsets.correlation > 0:
        return replace(prior(contactor), time=belief.time)
    stated = contactor.electrodes[electrode]
    belief = belief.forgetting(belief.offset(electrode), 0, stated.offset**2)
    belief = belief.forgetting(belief.gain(electrode), 0, stated.gain**2)
    return belief.loosened(DECAY, FREE_DECAY)


def with_recalibration(
    belief: Belief, contactor: Contactor, electrode: int, adjustment: float, level: float, time: float
) -> Belief:
    """``adjustment`` was added to the reading so that, at about ``level`` mg/L, it matched a reference.

    The references of one round share their error as the offsets do, so a round cannot average it away.
    """
    offsets = contactor.offsets
    if belief.recalibrated is None or abs(time - belief.recalibrated) > RECALIBRATION_ROUND:
        belief = replace(belief.forgetting(REFERENCE, 0, 1), recalibrated=time)
    belief = replace(belief, mean=belief.mean + adjustment * belief.error_at(electrode, 0))
    error = offsets.recalibration_error or contactor.electrodes[electrode].offset
    sensitivity = belief.error_at(electrode, level)
    sensitivity[REFERENCE] = -error * offsets.correlation**0.5
    noise = error * (1 - offsets.correlation) ** 0.5
    if belief.surprise(0, sensitivity, noise) > SURPRISE:  # it had drifted further than was thought possible
        belief = belief.loosened(belief.offset(electrode), adjustment**2 + error**2).loosened(DECAY, FREE_DECAY)
    return belief.given(0, sensitivity, noise)


def draw_states(belief: Belief, draws: Draws) -> Floats:
    return draws.joint_normal("electrode state", belief.mean, belief.covariance)


def decay_of(states: Floats, belief: Belief, anchor: Anchor, to_electrodes: list[Path], draws: Draws) -> Floats:
    """Each drawn state's decay constant under its own hydraulics; NaN where none fits.

    The state fixes the true residuals well, but its decay constant is linearised and assumes central hydraulics.
    Solving eq. 4 for those residuals restores both the skew and the hydraulic uncertainty.
    """
    first, *_, last = anchor.observation.electrodes
    read = anchor.observation.residuals[0]
    at_first = read - belief.error_at(first, read) @ states
    extra_loss = (anchor.delays[-1] - anchor.delays[0]) * (states[DECAY] - anchor.decay)
    at_last = anchor.residuals[-1] * (at_first / anchor.residuals[0] - extra_loss)
    to_first, to_last = to_electrodes[first], to_electrodes[last]
    decay = decay_between(at_first, at_last, to_first, to_last)
    if np.any(gone := (at_first > 0) & (at_last <= 0)):
        # No ozone at the last electrode says only that decay is at least fast enough to leave none.
        least = decay_between(at_first, np.minimum(NONE_LEFT, at_first / 10), to_first, to_last)
        decay = np.where(gone, least * (FASTEST_DECAY / least) ** draws.uniform("fast decay"), decay)
    return decay
