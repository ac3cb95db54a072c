import numpy as np
import pytest
from scipy.integrate import solve_ivp

from twin.models import batch
from twin.models.batch import Law, Respirometer

TIMES = np.linspace(0, 8, 33)


def solved(rate, times, s0):
    return solve_ivp(lambda t, s: rate(s), (0, times[-1]), [s0], "LSODA", times, rtol=1e-10, atol=1e-12).y[0]


@pytest.mark.parametrize("k_s", [0.005, 0.7, 50])
@pytest.mark.parametrize(
    ("law", "exact", "saturation"),
    [(Law.MONOD, batch.monod, lambda s: s / (1 + s)), (Law.TESSIER, batch.tessier, lambda s: 1 - np.exp(-s))],
)
def test_closed_forms_and_the_integrator_solve_the_rate_laws(law, exact, saturation, k_s):
    expected = solved(lambda s: -saturation(np.maximum(s, 0) / k_s), TIMES, 5)
    assert exact(TIMES, 5, 1, k_s) == pytest.approx(expected, abs=1e-7)
    assert batch.integrate(law, TIMES, [5], [[1]], [[k_s]], Respirometer())[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("k_s", [0.001, 0.71])
def test_respiration_is_equation_14_with_the_constants_of_footnote_2(k_s):
    def per_day(s):
        return -1200 * s / (k_s + s) - 231 * s / (0.40 + s) - 460 * s / (0.02 + s) + 12.7 * (9.07 - s)

    days = np.arange(290) * 1.5 / 86_400
    found = batch.integrate(Law.RESPIRATION, 24 * days, [6], [[50]], [[k_s]], Respirometer())[0]
    assert found == pytest.approx(solved(per_day, days, 6), abs=1e-5)


def test_a_rate_may_change_on_the_way():
    found = batch.integrate(Law.FIRST_ORDER, [0, 1, 2], [1], [[9, 1, 2]], [[np.inf]], Respirometer())
    assert found[0] == pytest.approx(np.exp([0, -1, -3]))


def test_the_probe_reads_its_offset_without_oxygen_and_its_own_saturation_at_the_true_one():
    assert batch.probe_reading(np.array([0, 9.07]), 0.06, Respirometer()) == pytest.approx([0.06, 8.38])


def test_the_stirred_tank_follows_equations_17_and_18_until_it_washes_out():
    growth = np.array([1, 0.5, 0.2])
    k_s = np.full(3, 0.7)
    assert batch.steady_substrate(Law.TESSIER, 0.5, growth, k_s) == pytest.approx([0.7 * np.log(2), np.inf, np.inf])
    assert batch.steady_substrate(Law.MONOD, 0.25, growth, k_s) == pytest.approx([0.7 / 3, 0.7, np.inf])
