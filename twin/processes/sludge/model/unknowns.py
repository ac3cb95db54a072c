"""The uncertain parameters of a line, which the filter estimates together with the model's state.

Each parameter is standardised: its prior is a standard normal distribution, and it drifts as an Ornstein-Uhlenbeck
process with its own time scale. Most act on the model as a log-normal factor. The spreads and time scales in this
module are assumptions for municipal plants in general.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY
from twin.inference.ensemble import uncorrelated_noise
from twin.processes.sludge.model.line_model import LineModel, Standardised
from twin.processes.sludge.section.biologies import KINETICS_OF
from twin.processes.sludge.section.line import EFFLUENT

# The time scales (s) on which parameters drift.
HOURS = DAY / 8
DAYS = 5 * DAY
MONTH = 30 * DAY
SEASON = 120 * DAY


@dataclass(frozen=True)
class Factor:
    """The prior of a log-normal factor with a median of one."""

    spread: float  # standard deviation of the natural logarithm
    time_scale: float  # s


# Standard deviation of the logarithm of each kinetic parameter, for those that the plant file leaves out.
KINETICS = {"mu_a": 0.25, "b_a": 0.4, "k_nh": 0.5, "k_oa": 0.7, "k_oh": 0.7, "eta_g": 0.15, "k_h": 0.4}
KINETICS |= {"q_pha": 0.3, "q_pp": 0.3, "y_po4": 0.15, "b_pao": 0.25, "eta_fe": 0.4, "k_pre": 0.5}
# The nitrifiers' decay rate, under both of its names. Probes observe only growth rate x biomass, and decay sets the
# biomass, so it cannot be identified. It is never updated, and only adds to the uncertainty of the growth rate.
DECAY = {"b_a", "kinetics.b_a"}
UPSET = "nitrifier activity"  # the only factor that may fall almost to zero, as after a toxic load
FACTORS = {
    UPSET: Factor(0.15, DAYS),
    "sludge age": Factor(0.2, MONTH),
    "nitrogen level": Factor(0.2, MONTH),
    "nitrogen surge": Factor(0.15, 2 * HOURS),
    "cod level": Factor(0.2, MONTH),
    "cod surge": Factor(0.2, 4 * HOURS),
    "dilution delay": Factor(0.8, SEASON),
    "oxygen transfer": Factor(0.1, DAY),
    "effluent solubles": Factor(0.08, DAYS),
    "effluent solids": Factor(0.4, DAYS),
    "phosphorus level": Factor(0.2, MONTH),
    "phosphorus surge": Factor(0.15, 2 * HOURS),
    "phosphorus uptake": Factor(0.15, DAYS),
}
# Factors that a calibration of the inputs has already estimated, so that they start with a narrower prior.
CALIBRATED = ("sludge age", "nitrogen level", "cod level", "phosphorus level")
# Standard deviation of each harmonic's amplitude in the daily cycle of the influent's log concentration.
HARMONICS = (0.12, 0.08, 0.04)

# Fraction of a probe's Kalman update that a slow parameter takes, by its time scale (partial update; Brink 2017, J.
# Guid. Control Dyn. 40). With full updates, a hundred readings a day would drive volumes and kinetics to whatever
# values compensate for the model's structural error. The values are assumptions.
UPDATE_FRACTION = {SEASON: 0.3, MONTH: 0.6}
# The same for a probe's bias. The model is weak evidence against a probe; lab results update the bias in full.
BIAS_UPDATE_FRACTION = 0.1
# Time (s) in which a slow parameter regains its prior variance, unless measurements keep it narrow.
VARIANCE_RECOVERY_TIME = 5 * DAY
# Distance from the prior mean, in prior standard deviations, beyond which a slow parameter's mean is pulled back.
MAX_DEPARTURE = 2.0
PULL_BACK_TIME = DAY / 4  # s


def factor(standardised: Standardised, name: str) -> Floats:
    """The dimensionless multiplier that one of ``FACTORS`` has in each member."""
    lowest = -25 if name == UPSET else -4
    return np.asarray(np.exp(FACTORS[name].spread * standardised[name].clip(lowest, 4)))


def _unstated_kinetics(model: LineModel) -> list[str]:
    """The keys of ``KINETICS`` that this line's biology uses, and that neither plant file nor calibration gives."""
    line = model.line
    used = [key for key in KINETICS if key in KINETICS_OF[line.biology] and (key != "k_pre" or line.dosing)]
    return [key for key in used if key not in line.kinetics and f"kinetics.{key}" not in model.uncertain]


def _time_scales(model: LineModel, unstated_kinetics: list[str]) -> dict[str, float]:
    """Each parameter's time scale (s). The order of the names is part of the checkpoint format."""
    line = model.line
    scales = {name: each.time_scale for name, each in FACTORS.items() if line.influent.tp or "phosphorus" not in name}
    scales |= dict.fromkeys([*model.uncertain, *unstated_kinetics], SEASON)
    scales |= {f"wave {index}": MONTH for index in range(2 * len(HARMONICS))}
    scales |= {f"bias {sensor.signal}": MONTH for sensor in line.sensors if sensor.measures != "air"}
    scales |= {f"misfit {sensor.measures} {sensor.at}": HOURS for sensor in line.sensors}
    scales |= {f"silent {signal}": 2 * HOURS for signal in model.typical}
    return scales


def _update_fractions(model: LineModel, time_scales: Mapping[str, float]) -> Floats:
    """The fraction of a probe's Kalman update that each parameter takes: [parameters, 1]."""
    fractions = {name: UPDATE_FRACTION.get(time_scale, 1.0) for name, time_scale in time_scales.items()}
    fractions |= {name: BIAS_UPDATE_FRACTION for name in time_scales if name.startswith("bias ")}
    fractions |= dict.fromkeys(fractions.keys() & DECAY, 0.0)
    if all(sensor.at != EFFLUENT for sensor in model.line.sensors):
        fractions |= {"effluent solubles": 0.0, "effluent solids": 0.0}
    return np.array(list(fractions.values()))[:, None]


class Unknowns:
    """The standardised parameters of one line. Arrays of them are [parameters, members], in the order of ``names``.

    Besides ``FACTORS``, the kinetics and the plant file's ranges, there are "wave" (a Fourier coefficient of the
    influent's daily cycle), "bias" (a probe's offset), "misfit" (the model's error at a probe) and "silent" (how far a
    driver is from its daily pattern while its signal is missing).
    """

    def __init__(self, model: LineModel) -> None:
        self._model = model
        self._unstated = _unstated_kinetics(model)
        time_scales = _time_scales(model, self._unstated)
        self.names = list(time_scales)
        self._time_scales = np.array(list(time_scales.values()))[:, None]
        self.slow = self._time_scales[:, 0] >= DAYS
        self.constant_in_forecast = self._time_scales >= SEASON
        self._shrinks = self.slow & (np.array(self.names) != UPSET)
        self.update_fraction = _update_fractions(model, time_scales)

    def named(self, standardised: Floats) -> Standardised:
        return dict(zip(self.names, standardised, strict=True))

    def kinetics(self, standardised: Standardised) -> dict[str, Floats]:
        """Each member's multipliers of the kinetic parameters, by the plant file's keys."""
        factors = {key: np.exp(KINETICS[key] * standardised[key].clip(-3, 3)) for key in self._unstated}
        if "phosphorus uptake" in standardised:
            factors["q_pp"] = factors.get("q_pp", 1.0) * factor(standardised, "phosphorus uptake")
        return factors | {"mu_a": factors.get("mu_a", 1.0) * factor(standardised, UPSET)}

    def prior(self, generator: np.random.Generator, members: int) -> Floats:
        """Draw the parameters without sample correlation, or take them from the line's calibration if it has one."""
        standardised = generator.standard_normal((len(self.names), members))
        for row in range(len(standardised)):
            standardised[row] = uncorrelated_noise(generator, 1, standardised[:row])[0]
        if calibrated := self._model.line.ensemble:
            for name, values in calibrated.members(members).items():
                if name in self.names:
                    row = self.names.index(name)
                    standardised[row] = values if "wave" in name else calibrated.marginal(name).score(values)
            if any(name.startswith("factors.") for name in calibrated.values):
                standardised[np.isin(self.names, CALIBRATED)] *= 0.25
        return standardised

    def at_rest(self, members: int) -> Floats:
        """Every parameter at its prior mean of zero, except a daily cycle that a calibration has pinned."""
        standardised = np.zeros((len(self.names), members))
        for row, name in enumerate(self.names):
            if "wave" in name:
                standardised[row] += self._model.pinned.get(name, 0)
        return standardised

    def shrunk_to_prior(
        self, standardised: Floats, seconds: float, fitted_priors: Mapping[str, tuple[float, float]]
    ) -> Floats:
        """Relax the slow parameters' variance towards the prior's, and pull back a mean that is far from the prior.

        ``fitted_priors`` are means and standard deviations from the last scheduled fit, which replace (0, 1).
        """
        priors = np.array([fitted_priors.get(name, (0.0, 1.0)) for name in self.names])
        prior_mean, prior_std = priors.T[..., None]
        mean = standardised.mean(axis=1, keepdims=True)
        variance = standardised.var(axis=1, keepdims=True)
        variance_deficit = (1 - variance / prior_std**2).clip(-1, 1)
        rate = (standardised - mean) * variance_deficit / (2 * VARIANCE_RECOVERY_TIME)
        allowed_mean = mean.clip(prior_mean - MAX_DEPARTURE * prior_std, prior_mean + MAX_DEPARTURE * prior_std)
        rate -= (mean - allowed_mean) / PULL_BACK_TIME
        return np.asarray(standardised + self._shrinks[:, None] * rate * seconds)

    def propagated(self, standardised: Floats, seconds: float, noise: Floats) -> Floats:
        """An exact step of each parameter's Ornstein-Uhlenbeck process. ``noise`` is standard normal."""
        correlation = np.exp(-seconds / self._time_scales)
        return np.asarray(correlation * standardised + np.sqrt(1 - correlation**2) * noise)
