"""What the twin does not know about a line. Each unknown is a standard normal score that wanders on its own time scale.

The spreads are priors for municipal plants at large: standard deviations of a natural logarithm.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY
from twin.inference.ensemble import unrelated_noise
from twin.processes.sludge.model.line_model import LineModel, Scores
from twin.processes.sludge.section.biologies import KINETICS_OF
from twin.processes.sludge.section.line import EFFLUENT

HOURS, DAYS, MONTH, SEASON = DAY / 8, 5 * DAY, 30 * DAY, 120 * DAY


@dataclass(frozen=True)
class Factor:
    spread: float
    time_scale: float


# They stand in for the kinetics that the plant file leaves out.
KINETICS = {"mu_a": 0.25, "b_a": 0.4, "k_nh": 0.5, "k_oa": 0.7, "k_oh": 0.7, "eta_g": 0.15, "k_h": 0.4}
KINETICS |= {"q_pha": 0.3, "q_pp": 0.3, "y_po4": 0.15, "b_pao": 0.25, "eta_fe": 0.4, "k_pre": 0.5}
# Probes see the nitrifiers' rate times their mass, which their decay sets. Decay only widens what is known of the rate.
DECAY = {"b_a", "kinetics.b_a"}
UPSET = "nitrifier activity"  # the one factor that may collapse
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
# What a calibration of the inputs has settled for now.
CALIBRATED = ("sludge age", "nitrogen level", "cod level", "phosphorus level")
HARMONICS = (0.12, 0.08, 0.04)  # of the daily wave in the influent's strength

# The share of a probe's update that a slow unknown takes (Brink 2017, J. Guid. Control Dyn. 40). No model is right,
# and a hundred readings a day would otherwise pin volumes and kinetics on whatever hides its faults.
HEED = {SEASON: 0.3, MONTH: 0.6}
BIAS_HEED = 0.1  # the model is a poor witness against a probe; samples are heeded in full
FORGETTING = 5 * DAY
TETHER, TETHER_TIME = 2.0, DAY / 4  # a slow score whose mean strays further than this is drawn back this fast


def factor(scores: Scores, name: str) -> Floats:
    return np.asarray(np.exp(FACTORS[name].spread * scores[name].clip(-25 if name == UPSET else -4, 4)))


class Unknowns:
    def __init__(self, works: LineModel) -> None:
        self._works, line = works, works.line
        active = [key for key in KINETICS if key in KINETICS_OF[line.biology] and (key != "k_pre" or line.dosing)]
        self._unstated = [
            key for key in active if key not in line.kinetics and f"kinetics.{key}" not in works.uncertain
        ]
        scales = {
            name: each.time_scale for name, each in FACTORS.items() if line.influent.tp or "phosphorus" not in name
        }
        scales |= dict.fromkeys([*works.uncertain, *self._unstated], SEASON)
        scales |= {f"wave {index}": MONTH for index in range(2 * len(HARMONICS))}
        scales |= {f"bias {sensor.signal}": MONTH for sensor in line.sensors if sensor.measures != "air"}
        scales |= {f"misfit {sensor.measures} {sensor.at}": HOURS for sensor in line.sensors}
        scales |= {f"silent {signal}": 2 * HOURS for signal in works.typical}
        self.names = list(scales)
        self._time_scales = np.array(list(scales.values()))[:, None]
        self.slow = self._time_scales[:, 0] >= DAYS
        self.fixed_for_a_day = self._time_scales >= SEASON
        self._tethered = self.slow & (np.array(self.names) != UPSET)
        heed = {name: HEED.get(time_scale, 1.0) for name, time_scale in scales.items()}
        heed |= {name: BIAS_HEED for name in scales if name.startswith("bias ")}
        heed |= dict.fromkeys(heed.keys() & DECAY, 0.0)
        if all(sensor.at != EFFLUENT for sensor in line.sensors):
            heed |= {"effluent solubles": 0.0, "effluent solids": 0.0}
        self.heed = np.array(list(heed.values()))[:, None]

    def named(self, scores: Floats) -> Scores:
        return dict(zip(self.names, scores, strict=True))

    def kinetics(self, scores: Scores) -> dict[str, Floats]:
        factors = {key: np.exp(KINETICS[key] * scores[key].clip(-3, 3)) for key in self._unstated}
        if "phosphorus uptake" in scores:
            factors["q_pp"] = factors.get("q_pp", 1.0) * factor(scores, "phosphorus uptake")
        return factors | {"mu_a": factors.get("mu_a", 1.0) * factor(scores, UPSET)}

    def prior(self, generator: np.random.Generator, members: int) -> Floats:
        scores = generator.standard_normal((len(self.names), members))
        for row in range(len(scores)):
            scores[row] = unrelated_noise(generator, 1, scores[:row])[0]
        if calibrated := self._works.line.ensemble:
            for name, values in calibrated.members(members).items():
                if name in self.names:
                    scores[self.names.index(name)] = (
                        calibrated.marginal(name).score(values) if "wave" not in name else values
                    )
            if any(name.startswith("factors.") for name in calibrated.values):
                scores[np.isin(self.names, CALIBRATED)] *= 0.25
        return scores

    def at_rest(self, members: int) -> Floats:
        """Nothing is unknown, beyond the values that are pinned."""
        return np.array([self._works.pinned.get(name, 0) * ("wave" in name) + np.zeros(members) for name in self.names])

    def chastened(self, scores: Floats, seconds: float, anchors: Mapping[str, tuple[float, float]]) -> Floats:
        """Slow scores regain their spread unless evidence keeps it narrow, and may not stray far from the prior.

        ``anchors`` are the means and standard deviations that a fit has put in the place of some priors.
        """
        anchor, reach = np.array([anchors.get(name, (0.0, 1.0)) for name in self.names]).T[..., None]
        centre, variance = scores.mean(axis=1, keepdims=True), scores.var(axis=1, keepdims=True)
        change = (scores - centre) * (1 - variance / reach**2).clip(-1, 1) / (2 * FORGETTING)
        change -= (centre - centre.clip(anchor - TETHER * reach, anchor + TETHER * reach)) / TETHER_TIME
        return np.asarray(scores + self._tethered[:, None] * change * seconds)

    def later(self, scores: Floats, seconds: float, noise: Floats) -> Floats:
        """An exact step of each score's Ornstein-Uhlenbeck process."""
        kept = np.exp(-seconds / self._time_scales)
        return np.asarray(kept * scores + np.sqrt(1 - kept**2) * noise)
