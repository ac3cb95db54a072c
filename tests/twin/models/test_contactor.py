"""Chapter 2 of the Neumann thesis. Values that it does not print were recomputed from its equations and tables."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from tests.plants import TABLES, ZURICH
from twin.inference.sampling import Draws
from twin.models.contactor import Stage, decay_between, log_loss
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.laboratory import fit_regression

RECORD = pd.read_csv(ZURICH / "archive.csv")


def test_outlet_ratios():
    assert np.exp(-log_loss(np.array([0.5, 2, 4]), [Stage(420 / 1180, 2)])) == pytest.approx(
        [0.843, 0.544, 0.341], abs=5e-4
    )


def test_reference_analysis_of_the_electrode_pair():
    a = RECORD.ozone_a_mg_l.to_numpy()
    b = RECORD.ozone_b_mg_l.to_numpy()
    decay = decay_between(a, b, [Stage(11 / 60, 1)], [Stage(420 / 1180, 2)])
    assert (decay[0], decay.mean()) == pytest.approx((1.096, 1.098), abs=1e-3)
    assert (decay.min(), decay.max()) == pytest.approx((0.81, 1.36), abs=5e-3)


@pytest.fixture(scope="module")
def first_hour(zurich):
    """Draws from Table 3."""
    draws = Draws(30_000, 3)
    contactor = zurich.ozone["contactor"]
    shared = 0.92 * 0.056 * 0.054
    errors = draws.joint_normal("errors", np.zeros(2), np.array([[0.056**2, shared], [shared, 0.054**2]]))
    paths = hydraulics(contactor, draws.of("flow", contactor.flow), draws.of).to_electrodes
    a = 0.4405 + errors[0]
    b = 0.3704 + errors[1]
    return a, b, paths, decay_between(a, b, *paths)


def test_uncertainty_of_the_first_hour(first_hour):
    a, b, paths, decay = first_hour
    solved = np.isfinite(decay)
    assert np.quantile(decay[solved], [0.05, 0.5, 0.95]) == pytest.approx([0.50, 1.12, 2.04], rel=0.025)
    # Both sensors as one factor: the mean decay for each pair of readings, over all the drawn hydraulics.
    means = [np.nanmean(decay_between(x, y, *paths)) for x, y in zip(a[solved][:300], b[solved][:300], strict=True)]
    assert np.var(means) / np.var(decay[solved][:300]) > 0.8


def test_the_lower_of_two_roots_is_taken_and_none_is_invented(first_hour):
    a, b, (to_a, to_b), decay = first_hour
    grid = np.geomspace(1e-3, 100, 400)[:, None]
    above = log_loss(grid, to_b) - log_loss(grid, to_a) > np.log(a / b)
    roots = np.sum(above[1:] != above[:-1], axis=0)
    assert 0.25 < np.mean(roots == 2) < 0.45
    assert 0.001 < np.mean(roots == 0) < 0.01
    assert np.mean((np.isnan(decay) != (roots == 0))[a > b]) < 1e-4
    both = (roots == 2) & np.isfinite(decay) & (a > b)
    assert decay[both] == pytest.approx(grid[above.argmax(axis=0), 0][both], rel=0.035, abs=1e-3)


@pytest.mark.parametrize("true", [0.01, 1, 30, 150])
def test_decay_is_found_over_its_whole_range(true):
    outlet = 1 / (1 + true * 0.05 / 3) ** 3
    expected = brentq(lambda k: 1 / (1 + k * 0.05 / 3) ** 3 - outlet, 0, 200)
    assert decay_between(np.ones(1), np.array([outlet]), [], [Stage(0.05, 3)]) == pytest.approx(expected)


def test_laboratory_regression_of_table_1(zurich):
    lab = zurich.ozone["contactor"].laboratory
    assert [row.decay for row in lab.experiments] == list(pd.read_csv(TABLES / "lab_rate_constants.csv").k_o3_per_h)
    fit = fit_regression(lab)
    errors = np.diag(fit.covariance) ** 0.5
    assert (fit.parameters[0], errors[0]) == pytest.approx((28.49, 0.71), abs=0.005)
    assert fit.parameters[1:] == pytest.approx([0.833, 0.103, 0.741], abs=5e-4)
    assert errors[1:] == pytest.approx([0.051, 0.021, 0.052], abs=5e-4)
    correlations = (fit.covariance / np.outer(errors, errors))[np.tril_indices(4, -1)]
    assert correlations == pytest.approx([-0.20, 0.21, -0.00, -0.34, -0.14, -0.25], abs=0.01)


def test_the_example_states_what_the_plants_tables_show(zurich):
    contactor = zurich.ozone["contactor"]
    adjustments = pd.read_csv(TABLES / "calibration_adjustments.csv", index_col=0)
    assert list(adjustments.std()) == pytest.approx([0.056, 0.055], abs=6e-4)
    assert [electrode.offset for electrode in contactor.electrodes] == pytest.approx(list(adjustments.std()), abs=1e-3)
    assert contactor.offsets.correlation == pytest.approx(adjustments.corr().iloc[0, 1], abs=0.005)
    doc = pd.read_csv(TABLES / "doc_monthly.csv").doc_mg_l
    assert (contactor.laboratory.doc.a, contactor.laboratory.doc.b) == pytest.approx((doc.mean(), doc.std()), abs=1e-3)
