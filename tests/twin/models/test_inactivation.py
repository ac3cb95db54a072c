import mpmath
import numpy as np
import pytest
from scipy.stats import gamma

from twin.inference.sampling import Draws
from twin.models.contactor import Stage, tank_exposures
from twin.models.inactivation import LethalDose, active_fraction
from twin.plant.distributions import Distribution
from twin.processes.ozone.assessment import Scenario


def exposures(inlet, decay, tanks, residence_time=860 / 1200):
    return tank_exposures(np.array([inlet]), np.array([decay]), [Stage(residence_time, tanks)])[0]


def exact(means, rate=0.19, lag=6.5):
    return active_fraction(np.array([means]), LethalDose(np.array([rate]), np.array([lag])))[0]


def partial_fractions(means, rate=0.19, lag=6.5):
    """The textbook hypoexponential formula, with enough digits to survive its cancellation."""
    with mpmath.workdps(900):
        rates = [1 / mpmath.mpf(mean) for mean in means]
        return float(
            1
            - sum(
                mpmath.fprod(other / (other - own) for j, other in enumerate(rates) if j != i)
                * mpmath.exp(-own * lag)
                * rate
                / (own + rate)
                for i, own in enumerate(rates)
            )
        )


def test_mean_parameters_of_figure_2():
    assert exact(exposures(0.6, 2, 6)) == pytest.approx(0.41724, abs=1e-5)


@pytest.mark.parametrize(("inlet", "decay", "tanks"), [(0.6, 2, 6), (2.2, 2, 4), (0.6, 0, 1), (1.5, 8, 20)])
def test_agrees_with_sampled_organisms(inlet, decay, tanks):
    random = np.random.default_rng(1)
    count = 400_000
    each = 860 / 1200 / tanks
    exposure = sum(random.exponential(60 * each, count) * inlet / (1 + decay * each) ** (i + 1) for i in range(tanks))
    sampled = np.mean(exposure < 6.5 + random.exponential(1 / 0.19, count))
    error = (sampled * (1 - sampled) / count) ** 0.5
    assert exact(exposures(inlet, decay, tanks)) == pytest.approx(sampled, abs=4 * error)


@pytest.mark.parametrize("tanks", [1, 2, 8, 50])
@pytest.mark.parametrize("decay", [1e-9, 1e-3, 2, 60])
@pytest.mark.parametrize("inlet", [0.05, 0.6, 6.0])
def test_stays_accurate_against_high_precision(inlet, decay, tanks):
    means = exposures(inlet, decay, tanks)
    assert exact(means) == pytest.approx(partial_fractions(means), rel=1e-9 if decay < 60 else 2e-5)


@pytest.mark.parametrize(("inlet", "tanks", "least_log"), [(2.5, 50, 6), (8, 12, 8), (0.5, 1, 0)])
def test_without_decay_it_matches_the_gamma_distribution(inlet, tanks, least_log):
    scale = 43 * inlet / tanks
    tilted = gamma.sf(6.5, tanks, scale=scale / (1 + 0.19 * scale)) * np.exp(0.19 * 6.5) / (1 + 0.19 * scale) ** tanks
    expected = gamma.cdf(6.5, tanks, scale=scale) + tilted
    assert -np.log10(expected) > least_log
    assert exact(exposures(inlet, 0, tanks)) == pytest.approx(expected, rel=1e-9)


def test_without_ozone_all_survive():
    assert exact(exposures(0, 2, 6)) == 1


def test_chambers_of_unlike_tanks_are_chained():
    means = tank_exposures(np.ones(2), np.full(2, 2.0), [Stage(0.5, np.array([1, 2])), Stage(0.25, 1)])
    assert means == pytest.approx(np.array([[15, 0, 5], [10, 20 / 3, 40 / 9]]))


def scenario(inlet=(0.5, 0.7), decay=(2, 0.2), temperature=5):
    """Table 1 of chapter 3."""
    return Scenario(
        Distribution("uniform", *inlet),
        Distribution("normal", *decay),
        Distribution("normal", 1200, 60),
        Distribution("fixed", 860),
        Distribution("discrete", 4, 8),
        Distribution("fixed", temperature),
    )


# The thesis's four scenarios, recomputed independently from its printed equations.
@pytest.mark.parametrize(
    ("inputs", "lots", "band", "shares"),
    [
        (scenario(), True, (0.167, 0.479, 0.899), (0.3, 0.7, 5.8, 2.1, 8.8, 80.7)),
        (scenario(decay=(3.3, 0.3), temperature=10), True, (0.080, 0.303, 0.678), (0.1, 1.7, 6.1, 3.3, 11.6, 75.7)),
        (scenario(inlet=(2.1, 2.3)), True, (0.0026, 0.0354, 0.114), (0.2, 7.0, 0.3, 1.7, 13.9, 70.2)),
        (scenario(), False, (0.291, 0.432, 0.584), (2.2, 8.3, 47.0, 16.7, 1.0, 24.3)),
    ],
)
def test_scenarios_of_chapter_3(inputs, lots, band, shares):
    members = inputs.members(Draws(65_536, 0), lots)
    found = (np.quantile(members.active, 0.05), members.active.mean(), np.quantile(members.active, 0.95))
    assert found == pytest.approx(band, abs=0.005)
    assert found == pytest.approx(band, rel=0.05)
    ours = members.shares()
    order = ("flow", "tanks", "inlet", "decay", "lethal_rate", "lethal_lag")
    assert [100 * ours[name] for name in order] == pytest.approx(shares, abs=3)
    assert ours["volume"] == ours["temperature"] == 0


def test_required_inlet_is_the_lowest_that_reaches_the_confidence():
    draws = Draws(4096, 0)
    required = scenario().members(draws).required_inlet(1, 0.9, most=5)
    assert scenario(inlet=(required, required)).members(draws).probability(1) >= 0.9
    assert scenario(inlet=(required - 0.002, required - 0.002)).members(draws).probability(1) < 0.9
    assert scenario().members(draws).required_inlet(1, 0.9, most=required - 0.01) is None
