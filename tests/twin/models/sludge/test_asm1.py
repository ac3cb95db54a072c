from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.twin.models.sludge.bsm1 import INFLUENT, STEADY
from twin.models.sludge.asm1 import ASM1, influent_states
from twin.models.sludge.fractions import Fractions

DEFAULTS = SimpleNamespace(**ASM1.parameters)
LAST_TANK = {state: levels[4] for state, levels in STEADY.items()}
share = st.floats(0.01, 0.9)


@given(st.fixed_dictionaries(dict.fromkeys(("Y_H", "Y_A", "f_P", "i_XB", "i_XP"), share)))
def test_every_process_conserves_cod_nitrogen_and_charge(values):
    """Nitrogen gas is not a state: it is the nitrate that anoxic growth removes."""
    organic = dict.fromkeys(("S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P"), 1)
    cod = organic | {"S_O": -1, "S_NO": -4.57, "gas": -1.71}
    nitrogen = dict.fromkeys(("S_NO", "S_NH", "S_ND", "X_ND", "gas"), 1)
    nitrogen |= {"X_BH": values["i_XB"], "X_BA": values["i_XB"], "X_P": values["i_XP"]}
    charge = {"S_NH": 1 / 14, "S_NO": -1 / 14, "S_ALK": -1}
    for process, row in ASM1.matrix(SimpleNamespace(**values)).items():
        made = row | ({"gas": -row["S_NO"]} if process == "anoxic_growth" else {})
        for content in (cod, nitrogen, charge):
            assert sum(content.get(state, 0) * amount for state, amount in made.items()) == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize("ammonium", [1.7, 0.004])
def test_the_derivatives_of_the_rates_match_finite_differences(ammonium):
    point = LAST_TANK | {"S_NH": ammonium}
    rates = ASM1.rates_with_derivatives(point, DEFAULTS)
    for state in ASM1.fast:
        above, below = (
            ASM1.rates_with_derivatives(point | {state: point[state] + step}, DEFAULTS) for step in (1e-6, -1e-6)
        )
        for process, rate in rates.items():
            difference = (above[process].value - below[process].value) / 2e-6
            assert rate.derivatives.get(state, 0) == pytest.approx(difference, rel=1e-6)


def test_composites_of_the_benchmark_influent_match_a_hand_calculation():
    expected = {"nh4": 31.56, "no3": 0, "do": 0, "tss": 211.2675, "cod": 381.19, "tkn": 54.4256, "tn": 54.4256}
    expected["bod5"] = 0.25 * (69.5 + 202.32 + 0.92 * 28.17)
    assert {name: ASM1.composite(name) @ INFLUENT for name in expected} == pytest.approx(expected)


def test_an_unknown_composite_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="no quantity 'po4'; it has nh4"):
        ASM1.composite("po4")


@pytest.mark.parametrize("tss", [211.2675, None])
def test_the_benchmarks_analyses_give_its_influent(tss):
    assert influent_states(381.19, 54.4256, 31.56, tss, Fractions()) == pytest.approx(INFLUENT)


@given(
    st.floats(0, 2000),
    st.floats(0, 150),
    st.floats(-1, 150),
    st.none() | st.floats(0, 2000),
    st.builds(Fractions, share, share, share, share, share),
)
def test_any_analyses_give_non_negative_states_with_their_cod_and_nitrogen(cod, tkn, nh4, tss, fractions):
    states = influent_states(cod, tkn, nh4, tss, fractions)
    assert states.min() >= 0
    assert ASM1.composite("cod") @ states == pytest.approx(cod, abs=1e-9)
    assert ASM1.composite("tkn") @ states == pytest.approx(tkn, abs=1e-9)
    assert ASM1.composite("nh4") @ states == min(max(nh4, 0), tkn)


def test_analyses_and_fractions_broadcast():
    fractions = Fractions(soluble_inert=np.array([0.05, 0.1, 0.15]))
    states = influent_states(np.array([[400.0], [200.0]]), 50, 30, None, fractions)
    assert states[0] == pytest.approx(np.array([[20, 40, 60], [10, 20, 30]]))
