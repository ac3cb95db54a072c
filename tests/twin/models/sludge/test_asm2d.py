"""ASM2d without the kernel. Contents are those of Henze et al. (1999), tables 2 and 9."""

from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.models.sludge.asm2d import ASM2D, influent_states
from twin.models.sludge.fractions import Fractions

DEFAULTS = SimpleNamespace(**ASM2D.parameters)
CONTENTS = {  # COD, nitrogen, phosphorus, charge and solids
    "S_O2": (-1, 0, 0, 0, 0),
    "S_F": (1, 0.03, 0.01, 0, 0),
    "S_A": (1, 0, 0, -1 / 64, 0),
    "S_NH4": (0, 1, 0, 1 / 14, 0),
    "S_NO3": (-64 / 14, 1, 0, -1 / 14, 0),
    "S_PO4": (0, 0, 1, -1.5 / 31, 0),
    "S_I": (1, 0.01, 0, 0, 0),
    "S_ALK": (0, 0, 0, -1, 0),
    "S_N2": (-24 / 14, 1, 0, 0, 0),
    "X_I": (1, 0.02, 0.01, 0, 0.75),
    "X_S": (1, 0.04, 0.01, 0, 0.75),
    "X_H": (1, 0.07, 0.02, 0, 0.9),
    "X_PAO": (1, 0.07, 0.02, 0, 0.9),
    "X_PP": (0, 0, 1, -1 / 31, 3.23),
    "X_PHA": (1, 0, 0, 0, 0.6),
    "X_AUT": (1, 0.07, 0.02, 0, 0.9),
    "X_TSS": (0, 0, 0, 0, -1),
    "X_MeOH": (0, 0, 0, 0, 1),
    "X_MeP": (0, 0, 1 / 4.87, 0, 1),
}
share = st.floats(0.01, 0.9)


@given(st.fixed_dictionaries(dict.fromkeys(("Y_H", "Y_PAO", "Y_PO4", "Y_PHA", "Y_A", "f_SI", "f_XI"), share)))
def test_all_21_processes_conserve_cod_nitrogen_phosphorus_charge_and_solids(values):
    matrix = ASM2D.matrix(SimpleNamespace(**values))
    assert (len(matrix), set(ASM2D.states)) == (21, set(CONTENTS))
    for row in matrix.values():
        made = [sum(CONTENTS[state][kind] * amount for state, amount in row.items()) for kind in range(5)]
        assert made == pytest.approx([0] * 5, abs=1e-11)


def test_precipitation_matches_a_hand_calculation():
    """2 g P/m3 meet 10 g/m3 of hydroxide at 1 m3/(g d); 50 g/m3 of the phosphate dissolve at 0.6 × 4.5 / 5 a day."""
    point = dict.fromkeys(ASM2D.states, 0.0) | {"S_PO4": 2, "X_MeOH": 10, "X_MeP": 50, "S_ALK": 4.5}
    rates = ASM2D.rates_with_derivatives(point, DEFAULTS)
    matrix = ASM2D.matrix(DEFAULTS)
    change = {s: sum(row.get(s, 0) * rates[name].value for name, row in matrix.items()) for s in ("S_PO4", "X_MeOH")}
    assert change == pytest.approx({"S_PO4": 27 - 20, "X_MeOH": 3.45 * 7})


def test_the_derivatives_of_the_rates_match_finite_differences():
    point = dict.fromkeys(ASM2D.states, 40.0) | dict.fromkeys(ASM2D.fast, 0.7) | {"S_A": 0.2, "X_PAO": 300.0}
    rates = ASM2D.rates_with_derivatives(point, DEFAULTS)
    for state in ASM2D.fast:
        above, below = (
            ASM2D.rates_with_derivatives(point | {state: point[state] + step}, DEFAULTS) for step in (1e-5, -1e-5)
        )
        for process, rate in rates.items():
            difference = (above[process].value - below[process].value) / 2e-5
            assert rate.derivatives.get(state, 0) == pytest.approx(difference, rel=1e-5)


@given(st.floats(0, 1000), st.floats(70, 150), st.floats(20, 40), st.none() | st.floats(0, 2000), share, share)
def test_analyses_give_non_negative_states_with_their_cod_nitrogen_and_phosphorus(cod, tkn, tp, tss, ready, acetate):
    states = influent_states(cod, tkn, tp, tss, Fractions(readily_biodegradable=ready, acetate=acetate))
    held = [sum(CONTENTS[s][kind] * level for s, level in zip(ASM2D.states, states, strict=True)) for kind in range(3)]
    assert states.min() >= 0
    assert held == pytest.approx([cod, tkn, tp], abs=1e-9)
    assert [ASM2D.composite(name) @ states for name in ("cod", "tkn", "tp")] == pytest.approx(held, abs=1e-9)
