"""Activated Sludge Model No. 1 (Henze et al. 1987), with the parameters of the IWA Task Group on Benchmarking.

Organic states are in g COD/m3, nitrogen in g N/m3, oxygen in g O2/m3 and alkalinity in mol/m3.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twin.basics.arrays import Floats
from twin.models.sludge.biology import Biology, Matrix
from twin.models.sludge.fractions import TSS_PER_COD, Fractions, organics, share
from twin.models.sludge.kinetics import available, inhibition, monod
from twin.models.sludge.lanes import Number

_PARAMETERS = {
    "mu_H": 4.0,  # 1/d
    "K_S": 10.0,  # g COD/m3
    "K_OH": 0.2,  # g O2/m3
    "K_NO": 0.5,  # g N/m3
    "b_H": 0.3,  # 1/d
    "mu_A": 0.5,  # 1/d
    "K_NH": 1.0,  # g N/m3
    "K_OA": 0.4,  # g O2/m3
    "b_A": 0.05,  # 1/d
    "k_a": 0.05,  # m3/(g COD d)
    "k_h": 3.0,  # 1/d
    "K_X": 0.1,  # g COD/g COD
    "eta_g": 0.8,
    "eta_h": 0.8,
    "Y_H": 0.67,  # g COD/g COD
    "Y_A": 0.24,  # g COD/g N
    "f_P": 0.08,
    "i_XB": 0.08,  # g N/g COD
    "i_XP": 0.06,  # g N/g COD
}
_OXYGEN_TO_NITRIFY = 4.57  # g O2/g N
_OXYGEN_IN_NITRATE = 2.86  # g O2/g N, when it is reduced to nitrogen gas
_NITROGEN = 14.0  # g/mol

# As published, growth goes on consuming ammonium and alkalinity that are not there. Below these levels it slows.
_SCARCE_AMMONIUM = 0.01
_SCARCE_ALKALINITY = 0.2


def _matrix(p: Any) -> Matrix:
    denitrified = (1 - p.Y_H) / (_OXYGEN_IN_NITRATE * p.Y_H)
    remains = {"X_S": 1 - p.f_P, "X_P": p.f_P, "X_ND": p.i_XB - p.f_P * p.i_XP}
    return {
        "aerobic_growth": {
            "S_S": -1 / p.Y_H,
            "X_BH": 1,
            "S_O": -(1 - p.Y_H) / p.Y_H,
            "S_NH": -p.i_XB,
            "S_ALK": -p.i_XB / _NITROGEN,
        },
        "anoxic_growth": {
            "S_S": -1 / p.Y_H,
            "X_BH": 1,
            "S_NO": -denitrified,
            "S_NH": -p.i_XB,
            "S_ALK": (denitrified - p.i_XB) / _NITROGEN,
        },
        "nitrifier_growth": {
            "X_BA": 1,
            "S_O": -(_OXYGEN_TO_NITRIFY - p.Y_A) / p.Y_A,
            "S_NO": 1 / p.Y_A,
            "S_NH": -p.i_XB - 1 / p.Y_A,
            "S_ALK": -(p.i_XB + 2 / p.Y_A) / _NITROGEN,
        },
        "heterotroph_decay": {"X_BH": -1, **remains},
        "nitrifier_decay": {"X_BA": -1, **remains},
        "ammonification": {"S_ND": -1, "S_NH": 1, "S_ALK": 1 / _NITROGEN},
        "hydrolysis": {"X_S": -1, "S_S": 1},
        "nitrogen_hydrolysis": {"X_ND": -1, "S_ND": 1},
    }


def _rates(c: Any, p: Any) -> dict[str, Number]:
    aerobic = monod(c.S_O, p.K_OH)
    anoxic = inhibition(c.S_O, p.K_OH) * monod(c.S_NO, p.K_NO)
    buffered = available(c.S_ALK, _SCARCE_ALKALINITY)
    growth = p.mu_H * c.X_BH * buffered * monod(c.S_S, p.K_S) * available(c.S_NH, _SCARCE_AMMONIUM)
    hydrolysis = p.k_h * c.X_BH / (abs(p.K_X * c.X_BH + c.X_S) + 1e-12) * (aerobic + p.eta_h * anoxic)
    return {
        "aerobic_growth": growth * aerobic,
        "anoxic_growth": growth * (p.eta_g * anoxic),
        "nitrifier_growth": p.mu_A * c.X_BA * buffered * monod(c.S_NH, p.K_NH) * monod(c.S_O, p.K_OA),
        "heterotroph_decay": p.b_H * c.X_BH,
        "nitrifier_decay": p.b_A * c.X_BA,
        "ammonification": p.k_a * c.X_BH * c.S_ND,
        "hydrolysis": hydrolysis * c.X_S,
        "nitrogen_hydrolysis": hydrolysis * c.X_ND,
    }


_BIOMASS = ("X_BH", "X_BA")
_SOLIDS = ("X_I", "X_S", *_BIOMASS, "X_P")
_KJELDAHL = (
    dict.fromkeys(("S_NH", "S_ND", "X_ND"), 1.0)
    | dict.fromkeys(_BIOMASS, _PARAMETERS["i_XB"])
    | dict.fromkeys(("X_I", "X_P"), _PARAMETERS["i_XP"])
)

ASM1 = Biology(
    name="ASM1",
    states=("S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P", "S_O", "S_NO", "S_NH", "S_ND", "X_ND", "S_ALK"),
    parameters=_PARAMETERS,
    at_10_degrees={"mu_H": 3.0, "b_H": 0.2, "mu_A": 0.3, "b_A": 0.03, "k_h": 2.5, "k_a": 0.04},
    matrix=_matrix,
    rates=_rates,
    composites={
        "nh4": {"S_NH": 1.0},
        "no3": {"S_NO": 1.0},
        "do": {"S_O": 1.0},
        "tss": dict.fromkeys(_SOLIDS, TSS_PER_COD),
        "cod": dict.fromkeys(("S_I", "S_S", *_SOLIDS), 1.0),
        "tkn": _KJELDAHL,
        "tn": _KJELDAHL | {"S_NO": 1.0},
        "bod5": {"S_S": 0.25, "X_S": 0.25} | dict.fromkeys(_BIOMASS, 0.25 * (1 - _PARAMETERS["f_P"])),
    },
    fast=("S_ND", "S_S", "S_NH", "S_NO", "S_O"),
    oxygen="S_O",
    ammonium="S_NH",
    nitrifiers="X_BA",
    inoculum={"X_I": 1000.0, "X_S": 50.0, "X_BH": 2000.0, "X_BA": 150.0, "X_P": 400.0, "X_ND": 3.0},
    dosed={},
)
# Precipitates as one more, inert state (Lindblom, Jeppsson and Sin 2020). A plant that doses nothing is spared it.
DOSED_ASM1 = replace(
    ASM1,
    states=(*ASM1.states, "X_MIN"),
    composites={**ASM1.composites, "tss": {**ASM1.composites["tss"], "X_MIN": 1.0}},
    dosed={"X_MIN": 2.5},
)


def influent_states(
    cod: ArrayLike, tkn: ArrayLike, nh4: ArrayLike, tss: ArrayLike | None, fractions: Fractions
) -> Floats:
    """ASM1's states [states, ...] for analyses in g/m3, keeping total COD and Kjeldahl nitrogen.

    ``tss`` moves the line between soluble and particulate COD, up to all of it. Ammonium is at most ``tkn``. Where
    the organic nitrogen cannot supply the inert solids and the biomass, their COD counts as slowly biodegradable.
    """
    parts, kjeldahl = organics(cod, tss, fractions), np.maximum(tkn, 0.0)
    ammonium, inert, biomass = np.clip(np.asarray(nh4), 0.0, kjeldahl), parts.inert, parts.biomass
    bound = _PARAMETERS["i_XP"] * inert + _PARAMETERS["i_XB"] * biomass
    supplied = share(kjeldahl - ammonium, bound)
    organic = np.maximum(kjeldahl - ammonium - bound, 0.0)
    soluble_organic = organic * np.clip(fractions.soluble_organic_nitrogen, 0.0, 1.0)
    states = {
        "S_I": parts.soluble_inert,
        "S_S": parts.readily_biodegradable,
        "X_I": supplied * inert,
        "X_S": parts.solids - supplied * (inert + biomass),
        "X_BH": supplied * biomass,
        "S_NH": ammonium,
        "S_ND": soluble_organic,
        "X_ND": organic - soluble_organic,
        "S_ALK": fractions.background_alkalinity + ammonium / _NITROGEN,
    }
    return np.maximum(np.stack(np.broadcast_arrays(*(states.get(state, 0.0) for state in ASM1.states))), 0.0)
