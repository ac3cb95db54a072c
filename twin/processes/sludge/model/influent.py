"""The influent of each member: what is measured of it, and a daily wave, surges and rain for the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY, SLOT
from twin.inference.periodic_pattern import harmonics
from twin.models.sludge.fractions import Fractions
from twin.processes.sludge.model.line_model import LineModel, Measured, Scores
from twin.processes.sludge.model.unknowns import HARMONICS, factor

STORED = 0.1  # days of dry-weather flow that sewer and primary settlers push out before rain dilutes the influent
BESIDE_A_PROBE = 0.4  # the share of a prior spread that is left where a probe measures the influent


def _wave(scores: Scores, clock: Floats) -> Floats:
    shapes = harmonics(clock, DAY, len(HARMONICS)) * np.tile(HARMONICS, 2)
    return np.asarray(np.exp(shapes @ np.array([scores[f"wave {index}"] for index in range(shapes.shape[1])])))


def _scaled(fractions: Fractions, solid: Floats, inert: Floats) -> Fractions:
    """With ``solid`` times the share of COD in particles, of which ``inert`` times as much is inert."""
    soluble = np.clip(fractions.soluble_inert + fractions.readily_biodegradable, 1e-9, 1 - 1e-9)
    solid = np.minimum(solid, 0.999 / (1 - soluble))
    dissolved = (1 - (1 - soluble) * solid) / soluble
    return replace(
        fractions,
        soluble_inert=fractions.soluble_inert * dissolved,
        readily_biodegradable=fractions.readily_biodegradable * dissolved,
        particulate_inert=fractions.particulate_inert * solid * inert,
        heterotrophs=fractions.heterotrophs * solid,
    )


class Sewage:
    def __init__(self, works: LineModel) -> None:
        self._works = works

    def strength(self, before: Floats, flow: Floats, dry_flow: Floats, scores: Scores) -> Floats:
        """The share of sewage in the influent of each slot, from ``before`` on. The rest is rain."""
        stored = STORED * factor(scores, "dilution delay") * self._works.line.flow.usual
        arriving, kept = dry_flow / np.maximum(flow, dry_flow), np.exp(-flow * SLOT / DAY / stored)
        shares = np.empty(kept.shape)
        for slot in range(len(shares)):
            before = shares[slot] = arriving[slot] + (before - arriving[slot]) * kept[slot]
        return shares

    def states(self, measured: Measured, scores: Scores, strength: Floats, clock: Floats) -> Floats:
        """[slots, states, members]. ``clock`` is each slot's local time in seconds."""
        wave = _wave(scores, clock)
        nh4, tkn = self._pair(("nh4", "tkn"), "nitrogen", measured, scores, wave, strength)
        cod, *tss = self._pair(("cod", "tss"), "cod", measured, scores, wave, strength)
        influent = self._works.line.influent
        if influent.bod5 and influent.stated_ratio:  # the plant file's COD is at the centre of the ratio
            cod = cod * self._works.cod_to_bod5(scores) / influent.stated_ratio.centre
        load, ammonium, organic, solid, inert = (
            self._works.stated(("factors", name), scores)
            for name in ("nitrogen_load", "nh4_to_tn", "cod_to_tn", "tss_to_cod", "inert_to_solids")
        )
        nh4 = nh4 * (load * ammonium)
        analyses = {"cod": cod * (load * organic), "tkn": np.maximum(tkn * load, nh4), "nh4": nh4}
        if tss:
            analyses["tss"] = tss[0] * (load * organic * solid)
        if influent.tp:
            tp = self._pair(("tp", "po4"), "phosphorus", measured, scores, wave, strength)[0]
            analyses["tp"] = tp * (load * self._works.stated(("factors", "p_to_tn"), scores))
        return np.moveaxis(self._works.sewage(analyses, _scaled(self._works.fractions, solid, inert)), 0, 1)

    def _pair(
        self, keys: tuple[str, str], kind: str, measured: Measured, scores: Scores, wave: Floats, strength: Floats
    ) -> list[Floats]:
        """Two concentrations that move together, so that a probe for one speaks for both."""
        inputs = self._works.inputs
        places = [place for key in keys if (place := ("influent", key)) in inputs]
        drift = wave * factor(scores, f"{kind} level") * factor(scores, f"{kind} surge")
        if probed := [measured[signal] / inputs[place].typical for place in places if (signal := inputs[place].signal)]:
            drift, strength = drift**BESIDE_A_PROBE, probed[0]
        return [
            self._works.value(place, measured, scores) * drift * (1.0 if inputs[place].signal else strength)
            for place in places
        ]
