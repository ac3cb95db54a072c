"""The influent of each member. What is not measured is modelled with a daily cycle, load surges and rain dilution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY, SLOT
from twin.inference.periodic_pattern import harmonics
from twin.models.sludge.fractions import Fractions
from twin.processes.sludge.model.line_model import LineModel, Measured, Standardised
from twin.processes.sludge.model.unknowns import HARMONICS, factor

# Volume of sewage in the sewer and the primary settlers, in days of dry-weather flow. Rain pushes it out before it
# dilutes the influent. An assumption; the filter estimates a factor on it.
STORED = 0.1
# Fraction of a concentration's prior spread that remains when a probe measures the influent. An assumption.
SPREAD_WITH_PROBE = 0.4


def _daily_cycle(standardised: Standardised, clock: Floats) -> Floats:
    """The daily cycle as a factor on the concentrations, at local times in seconds: [slots, members]."""
    shapes = harmonics(clock, DAY, len(HARMONICS)) * np.tile(HARMONICS, 2)
    return np.asarray(np.exp(shapes @ np.array([standardised[f"wave {index}"] for index in range(shapes.shape[1])])))


def _scaled(fractions: Fractions, solid: Floats, inert: Floats) -> Fractions:
    """COD fractions with the particulate part multiplied by ``solid``, and its inert part also by ``inert``."""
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


class MemberInfluent:
    """Turns the plant file's influent, the measured signals and the standardised parameters into model states."""

    def __init__(self, model: LineModel) -> None:
        self._model = model

    def strength(self, before: Floats, flow: Floats, dry_flow: Floats, standardised: Standardised) -> Floats:
        """The fraction of the influent that is sewage and not rain: [slots, members]. Flows are in m3/d.

        The stored sewage is one stirred tank, whose fraction at the start is ``before``.
        """
        stored = STORED * factor(standardised, "dilution delay") * self._model.line.flow.usual
        arriving = dry_flow / np.maximum(flow, dry_flow)
        retained = np.exp(-flow * SLOT / DAY / stored)
        fractions = np.empty(retained.shape)
        for slot in range(len(fractions)):
            before = arriving[slot] + (before - arriving[slot]) * retained[slot]
            fractions[slot] = before
        return fractions

    def states(self, measured: Measured, standardised: Standardised, strength: Floats, clock: Floats) -> Floats:
        """The influent as model states: [slots, states, members]. ``clock`` is each slot's local time in seconds."""
        wave = _daily_cycle(standardised, clock)
        nh4, tkn = self._pair(("nh4", "tkn"), "nitrogen", measured, standardised, wave, strength)
        cod, *tss = self._pair(("cod", "tss"), "cod", measured, standardised, wave, strength)
        influent = self._model.line.influent
        if influent.bod5 and influent.stated_ratio:  # the plant file's COD is at the centre of the ratio
            cod = cod * self._model.cod_to_bod5(standardised) / influent.stated_ratio.centre
        # The input factors of a calibration: one on all loads, and the others on ratios between the analyses.
        load, ammonium, organic, solid, inert = (
            self._model.stated(("factors", name), standardised)
            for name in ("nitrogen_load", "nh4_to_tn", "cod_to_tn", "tss_to_cod", "inert_to_solids")
        )
        nh4 = nh4 * (load * ammonium)
        analyses = {"cod": cod * (load * organic), "tkn": np.maximum(tkn * load, nh4), "nh4": nh4}
        if tss:
            analyses["tss"] = tss[0] * (load * organic * solid)
        if influent.tp:
            tp = self._pair(("tp", "po4"), "phosphorus", measured, standardised, wave, strength)[0]
            analyses["tp"] = tp * (load * self._model.stated(("factors", "p_to_tn"), standardised))
        return np.moveaxis(self._model.sewage(analyses, _scaled(self._model.fractions, solid, inert)), 0, 1)

    def _pair(
        self,
        keys: tuple[str, str],
        kind: str,
        measured: Measured,
        standardised: Standardised,
        wave: Floats,
        strength: Floats,
    ) -> list[Floats]:
        """Two concentrations (mg/L) that vary together, so that a probe for either one informs both.

        One that the plant file does not state is left out of the list.
        """
        inputs = self._model.inputs
        places = [place for key in keys if (place := ("influent", key)) in inputs]
        drift = wave * factor(standardised, f"{kind} level") * factor(standardised, f"{kind} surge")
        for place in places:
            if signal := inputs[place].signal:
                drift = drift**SPREAD_WITH_PROBE
                strength = measured[signal] / inputs[place].typical
                break
        return [
            self._model.value(place, measured, standardised) * drift * (1.0 if inputs[place].signal else strength)
            for place in places
        ]
