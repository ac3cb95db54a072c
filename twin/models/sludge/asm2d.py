"""Activated Sludge Model No. 2d (Henze et al. 1999): COD and nitrogen removal, with phosphorus removal.

Phosphorus is removed by biological storage and by chemical precipitation. The parameters are the published defaults.

Organic states are in g COD/m3, nutrients in g N/m3 and g P/m3, oxygen in g O2/m3, alkalinity in mol/m3, and the metal
salts and X_TSS in g/m3. A parameter that has a counterpart in ASM1 bears its name. Hydrolysis, heterotrophs and
phosphorus-accumulating organisms (PAO) share the half-saturations for which the standard gives them one value.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twin.basics.arrays import Floats
from twin.models.sludge.biology import Biology, Matrix
from twin.models.sludge.fractions import TSS_PER_COD, Fractions, organics
from twin.models.sludge.kinetics import inhibition, monod, portion
from twin.models.sludge.lanes import Number, maximum

_AT_20_AND_10_DEGREES = {  # 1/d
    "k_h": (3.0, 2.0),
    "mu_H": (6.0, 3.0),
    "q_fe": (3.0, 1.5),
    "b_H": (0.4, 0.2),
    "q_PHA": (3.0, 2.0),
    "q_PP": (1.5, 1.0),
    "mu_PAO": (1.0, 0.67),
    "b_PAO": (0.2, 0.1),
    "b_PP": (0.2, 0.1),
    "b_PHA": (0.2, 0.1),
    "mu_A": (1.0, 0.35),
    "b_A": (0.15, 0.05),
}
# A biology's parameters hold at 15 °C, where an exponential rate is the geometric mean of those at 10 and 20 °C.
_PARAMETERS = {name: math.sqrt(warm * cold) for name, (warm, cold) in _AT_20_AND_10_DEGREES.items()} | {
    "eta_h": 0.6,
    "eta_fe": 0.4,
    "eta_g": 0.8,
    "eta_PAO": 0.6,
    "K_X": 0.1,  # g COD/g COD
    "K_OH": 0.2,  # g O2/m3
    "K_NO": 0.5,  # g N/m3
    "K_F": 4.0,  # g COD/m3
    "K_fe": 4.0,  # g COD/m3
    "K_AC": 4.0,  # g COD/m3
    "K_N": 0.05,  # g N/m3, as a nutrient
    "K_P": 0.01,  # g P/m3, as a nutrient
    "K_ALK": 0.1,  # mol/m3
    "K_PS": 0.2,  # g P/m3
    "K_PP": 0.01,  # g P/g COD
    "K_MAX": 0.34,  # g P/g COD
    "K_IPP": 0.02,  # g P/g COD
    "K_PHA": 0.01,  # g COD/g COD
    "K_OA": 0.5,  # g O2/m3
    "K_NH": 1.0,  # g N/m3
    "K_ALK_A": 0.5,  # mol/m3
    "k_PRE": 1.0,  # m3/(g Fe(OH)3 d)
    "k_RED": 0.6,  # 1/d
    "K_ALK_PRE": 0.5,  # mol/m3
    "Y_H": 0.625,  # g COD/g COD
    "Y_PAO": 0.625,  # g COD/g COD
    "Y_PO4": 0.4,  # g P/g COD
    "Y_PHA": 0.2,  # g COD/g P
    "Y_A": 0.24,  # g COD/g N
    "f_SI": 0.0,
    "f_XI": 0.1,
}

_OXYGEN_TO_NITRIFY = 64 / 14  # g O2/g N
_OXYGEN_IN_NITRATE = 40 / 14  # g O2/g N, when it is reduced to nitrogen gas
_HYDROXIDE = 3.45  # g Fe(OH)3 used for each g of phosphorus precipitated
_METAL_PHOSPHATE = 4.87  # g FePO4 formed for each g of phosphorus
_IRON = 55.85  # g/mol
_IRON_HYDROXIDE = 106.87  # g/mol

# The composition matrix: the COD, nitrogen, phosphorus, charge and solids in one unit of each state.
_BIOMASS = ("X_H", "X_PAO", "X_AUT")
_COD = dict.fromkeys(("S_F", "S_A", "S_I", "X_I", "X_S", "X_PHA", *_BIOMASS), 1.0)
_ORGANIC_N = {"S_I": 0.01, "S_F": 0.03, "X_I": 0.02, "X_S": 0.04} | dict.fromkeys(_BIOMASS, 0.07)
_OTHER_N = _ORGANIC_N | {"S_NO3": 1.0, "S_N2": 1.0}
_BOUND_P = dict.fromkeys(("S_F", "X_I", "X_S"), 0.01) | dict.fromkeys(_BIOMASS, 0.02)
_BOUND_P |= {"X_PP": 1.0, "X_MeP": 1 / _METAL_PHOSPHATE}
_CHARGE = {"S_A": -1 / 64, "S_NH4": 1 / 14, "S_NO3": -1 / 14, "S_PO4": -1.5 / 31, "X_PP": -1 / 31}
_SOLIDS = {"X_I": TSS_PER_COD, "X_S": TSS_PER_COD, "X_PP": 3.23, "X_PHA": 0.6, "X_MeOH": 1.0, "X_MeP": 1.0}
_SOLIDS |= dict.fromkeys(_BIOMASS, 0.9)


def _total(content: dict[str, float], amounts: dict[str, Number]) -> Number:
    """The total of one conserved quantity in these ``amounts`` of states, given its ``content`` in each state."""
    return sum(content[state] * amount for state, amount in amounts.items() if state in content)


def _balanced(row: dict[str, Number]) -> dict[str, Number]:
    """Complete a row of the matrix by continuity.

    Ammonium, phosphate and alkalinity close the balances of nitrogen, phosphorus and charge. X_TSS follows the solids.
    """
    row = dict(row)
    closing = ("S_NH4", _OTHER_N, -1), ("S_PO4", _BOUND_P, -1), ("S_ALK", _CHARGE, 1), ("X_TSS", _SOLIDS, 1)
    for state, content, sign in closing:
        if content.keys() & row.keys():
            row[state] = sign * _total(content, row)
    return row


def _matrix(p: Any) -> Matrix:
    """The stoichiometric (Petersen) matrix at the parameters ``p``."""

    def aerobic(row: dict[str, Number], oxygen: Number) -> dict[str, Number]:
        return row | {"S_O2": -oxygen}

    def anoxic(row: dict[str, Number], oxygen: Number) -> dict[str, Number]:
        return row | {"S_NO3": -oxygen / _OXYGEN_IN_NITRATE, "S_N2": oxygen / _OXYGEN_IN_NITRATE}

    hydrolysis = {"X_S": -1, "S_F": 1 - p.f_SI, "S_I": p.f_SI}
    # Each pair is a row, and its oxygen demand, which is met by oxygen or by nitrate.
    on_fermentable = {"X_H": 1, "S_F": -1 / p.Y_H}, 1 / p.Y_H - 1
    on_acetate = {"X_H": 1, "S_A": -1 / p.Y_H}, 1 / p.Y_H - 1
    uptake = {"X_PP": 1, "X_PHA": -p.Y_PHA}, p.Y_PHA
    on_pha = {"X_PAO": 1, "X_PHA": -1 / p.Y_PAO}, 1 / p.Y_PAO - 1
    lysis_products = {"X_I": p.f_XI, "X_S": 1 - p.f_XI}
    rows: Matrix = {
        "aerobic_hydrolysis": hydrolysis,
        "anoxic_hydrolysis": hydrolysis,
        "anaerobic_hydrolysis": hydrolysis,
        "aerobic_growth_on_fermentable": aerobic(*on_fermentable),
        "aerobic_growth_on_acetate": aerobic(*on_acetate),
        "anoxic_growth_on_fermentable": anoxic(*on_fermentable),
        "anoxic_growth_on_acetate": anoxic(*on_acetate),
        "fermentation": {"S_F": -1, "S_A": 1},
        "heterotroph_lysis": {"X_H": -1, **lysis_products},
        "pha_storage": {"S_A": -1, "X_PHA": 1, "X_PP": -p.Y_PO4},
        "aerobic_pp_storage": aerobic(*uptake),
        "anoxic_pp_storage": anoxic(*uptake),
        "aerobic_pao_growth": aerobic(*on_pha),
        "anoxic_pao_growth": anoxic(*on_pha),
        "pao_lysis": {"X_PAO": -1, **lysis_products},
        "pp_lysis": {"X_PP": -1},
        "pha_lysis": {"X_PHA": -1, "S_A": 1},
        "nitrifier_growth": aerobic({"X_AUT": 1, "S_NO3": 1 / p.Y_A}, _OXYGEN_TO_NITRIFY / p.Y_A - 1),
        "nitrifier_lysis": {"X_AUT": -1, **lysis_products},
        "precipitation": {"X_MeOH": -_HYDROXIDE, "X_MeP": _METAL_PHOSPHATE},
        "redissolution": {"X_MeOH": _HYDROXIDE, "X_MeP": -_METAL_PHOSPHATE},
    }
    return {process: _balanced(row) for process, row in rows.items()}


def _per_mass(substrate: Number, half_saturation: Number, organisms: Number) -> Number:
    """A Monod term in the ratio of a substrate or storage product to the biomass that uses it."""
    return substrate / (abs(half_saturation * organisms) + abs(substrate) + 1e-12)


def _rates(c: Any, p: Any) -> dict[str, Number]:
    """The process rates (g/(m3 d)) at the concentrations ``c`` and the parameters ``p``."""
    aerobic = monod(c.S_O2, p.K_OH)
    oxygen_inhibition = inhibition(c.S_O2, p.K_OH)
    anoxic = oxygen_inhibition * monod(c.S_NO3, p.K_NO)
    anaerobic = oxygen_inhibition * inhibition(c.S_NO3, p.K_NO)
    buffered = monod(c.S_ALK, p.K_ALK)
    phosphate = monod(c.S_PO4, p.K_P)
    nutrients = monod(c.S_NH4, p.K_N) * phosphate
    acetate = monod(c.S_A, p.K_AC)
    hydrolysis = p.k_h * c.X_H * _per_mass(c.X_S, p.K_X, c.X_H)
    growth = p.mu_H * c.X_H * buffered * nutrients
    on_fermentable = growth * (monod(c.S_F, p.K_F) * portion(c.S_F, c.S_A))
    on_acetate = growth * (acetate * portion(c.S_A, c.S_F))
    pao_on_pha = c.X_PAO * _per_mass(c.X_PHA, p.K_PHA, c.X_PAO) * buffered
    pp_capacity = _per_mass(maximum(0.0, p.K_MAX * c.X_PAO - c.X_PP), p.K_IPP, c.X_PAO)
    uptake = p.q_PP * pp_capacity * pao_on_pha * monod(c.S_PO4, p.K_PS)
    on_pha = p.mu_PAO * pao_on_pha * nutrients
    nitrifying = p.mu_A * c.X_AUT * monod(c.S_ALK, p.K_ALK_A)
    return {
        "aerobic_hydrolysis": hydrolysis * aerobic,
        "anoxic_hydrolysis": p.eta_h * hydrolysis * anoxic,
        "anaerobic_hydrolysis": p.eta_fe * hydrolysis * anaerobic,
        "aerobic_growth_on_fermentable": on_fermentable * aerobic,
        "aerobic_growth_on_acetate": on_acetate * aerobic,
        "anoxic_growth_on_fermentable": on_fermentable * (p.eta_g * anoxic),
        "anoxic_growth_on_acetate": on_acetate * (p.eta_g * anoxic),
        "fermentation": p.q_fe * c.X_H * buffered * monod(c.S_F, p.K_fe) * anaerobic,
        "heterotroph_lysis": p.b_H * c.X_H,
        "pha_storage": p.q_PHA * c.X_PAO * _per_mass(c.X_PP, p.K_PP, c.X_PAO) * buffered * acetate,
        "aerobic_pp_storage": uptake * aerobic,
        "anoxic_pp_storage": uptake * (p.eta_PAO * anoxic),
        "aerobic_pao_growth": on_pha * aerobic,
        "anoxic_pao_growth": on_pha * (p.eta_PAO * anoxic),
        "pao_lysis": p.b_PAO * c.X_PAO * buffered,
        "pp_lysis": p.b_PP * c.X_PP * buffered,
        "pha_lysis": p.b_PHA * c.X_PHA * buffered,
        "nitrifier_growth": nitrifying * monod(c.S_O2, p.K_OA) * monod(c.S_NH4, p.K_NH) * phosphate,
        "nitrifier_lysis": p.b_A * c.X_AUT,
        "precipitation": p.k_PRE * c.X_MeOH * c.S_PO4,
        "redissolution": p.k_RED * c.X_MeP * monod(c.S_ALK, p.K_ALK_PRE),
    }


# g/m3: the sludge from which the search for a steady state starts. An assumption; it only has to hold every organism.
_INOCULUM = {"X_I": 1000.0, "X_S": 50.0, "X_H": 1500.0, "X_PAO": 300.0, "X_PP": 60.0, "X_PHA": 10.0, "X_AUT": 100.0}

ASM2D = Biology(
    name="ASM2d",
    states=(
        *("S_O2", "S_F", "S_A", "S_NH4", "S_NO3", "S_PO4", "S_I", "S_ALK", "S_N2"),
        *("X_I", "X_S", "X_H", "X_PAO", "X_PP", "X_PHA", "X_AUT", "X_TSS", "X_MeOH", "X_MeP"),
    ),
    parameters=_PARAMETERS,
    at_10_degrees={name: cold for name, (_, cold) in _AT_20_AND_10_DEGREES.items()},
    matrix=_matrix,
    rates=_rates,
    composites={
        "nh4": {"S_NH4": 1.0},
        "no3": {"S_NO3": 1.0},
        "do": {"S_O2": 1.0},
        "tss": {"X_TSS": 1.0},
        "cod": _COD,
        "tkn": _ORGANIC_N | {"S_NH4": 1.0},
        "tn": _ORGANIC_N | {"S_NH4": 1.0, "S_NO3": 1.0},
        "bod5": dict.fromkeys(("S_F", "S_A", "X_S", "X_PHA"), 0.25)
        | dict.fromkeys(_BIOMASS, 0.25 * (1 - _PARAMETERS["f_XI"])),
        "po4": {"S_PO4": 1.0},
        "tp": _BOUND_P | {"S_PO4": 1.0},
    },
    fast=("S_F", "S_A", "S_PO4", "S_NH4", "S_NO3", "S_O2"),
    oxygen="S_O2",
    ammonium="S_NH4",
    nitrifiers="X_AUT",
    inoculum=_INOCULUM | {"X_TSS": _total(_SOLIDS, _INOCULUM)},
    # A ferric salt takes its three hydroxide ions from the alkalinity.
    dosed={"X_MeOH": _IRON_HYDROXIDE / _IRON, "X_TSS": _IRON_HYDROXIDE / _IRON, "S_ALK": -3 / _IRON},
)


def solids_of(states: dict[str, Floats]) -> Floats:
    """The X_TSS that these states account for."""
    return np.asarray(_total(_SOLIDS, states))


def influent_states(
    cod: ArrayLike, tkn: ArrayLike, tp: ArrayLike, tss: ArrayLike | None, fractions: Fractions
) -> Floats:
    """ASM2d's states [states, ...] for analyses in g/m3, keeping total COD, Kjeldahl nitrogen and phosphorus.

    The model fixes the nutrient content of organic matter, so the remainder is ammonium and phosphate. If the analysis
    is lower than that content, the total is that of the organic matter. Any ``tss`` that the COD cannot account for is
    mineral.
    """
    parts = organics(cod, tss, fractions)
    acetate = parts.readily_biodegradable * np.clip(fractions.acetate, 0.0, 1.0)
    states = {
        "S_I": parts.soluble_inert,
        "S_F": parts.readily_biodegradable - acetate,
        "S_A": acetate,
        "X_I": parts.inert,
        "X_S": parts.solids - parts.inert - parts.biomass,
        "X_H": parts.biomass,
    }
    states["S_NH4"] = np.maximum(tkn - _total(_ORGANIC_N, states), 0.0)
    states["S_PO4"] = np.maximum(tp - _total(_BOUND_P, states), 0.0)
    states["S_ALK"] = fractions.background_alkalinity + states["S_NH4"] / 14
    states["X_TSS"] = np.maximum(solids_of(states), 0.0 if tss is None else tss)
    return np.maximum(np.stack(np.broadcast_arrays(*(states.get(state, 0.0) for state in ASM2D.states))), 0.0)
