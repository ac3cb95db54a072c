import csv
from importlib.resources import files

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

from tests import tracer_curves
from twin.models import dispersion
from twin.models.dispersion import Reach
from twin.studies.tracer.formulas import experiments

TIMES = np.linspace(0, 2000, 2001)


def test_taylors_solution_solves_the_transport_equation_and_holds_all_the_tracer():
    curve = dispersion.taylor(TIMES, 100, 0.3, 0.5)
    assert curve / curve.max() == pytest.approx(tracer_curves.sewer(TIMES, 100, 0.3, 0.5), abs=1e-4)
    assert np.trapezoid(curve, TIMES) == pytest.approx(1)


def test_routing_carries_a_slug_from_one_place_to_the_next():
    routed = np.convolve(dispersion.taylor(TIMES, 100, 0.3, 0.5), dispersion.response(TIMES, 200, 0.3, 0.5))
    assert routed[: len(TIMES)] == pytest.approx(dispersion.taylor(TIMES, 300, 0.3, 0.5), abs=1e-9)


@pytest.mark.parametrize("coefficient", [0.02, 2.0])
def test_the_share_passed_is_the_integral_of_the_response(coefficient):
    summed = cumulative_simpson(dispersion.response(TIMES, 400, 0.5, coefficient), x=TIMES, initial=0)
    assert dispersion.passed(TIMES, 400, 0.5, coefficient) == pytest.approx(summed, abs=1e-4)


def test_tanks_in_series_match_their_mass_balances():
    times = np.arange(-100, 3000, 100.0)
    pulse, step = tracer_curves.tanks(times, 900, 4)
    assert dispersion.tanks_pulse(times, 900, 4) == pytest.approx(pulse, abs=1e-12)
    assert dispersion.tanks_step(times, 900, 4) == pytest.approx(step, abs=1e-12)


def test_a_half_full_pipe_has_a_quarter_of_its_diameter_as_hydraulic_radius():
    assert dispersion.circular_section(2, 1) == pytest.approx((np.pi / 4, 2, 0.5))


def test_the_formulas_match_a_hand_calculation():
    reach = Reach(velocity=0.5, depth=0.2, width=0.8, radius=0.1, slope=0.0025 / 0.981)  # u* is 0.05 m/s
    by_hand = {"Elder": 0.0593, "Parker": 0.101, "McQuivey": 2.276, "Fischer": 0.176, "Liu": 0.0911, "Iwasa": 0.16}
    by_hand |= {"Magazine": 0.3948, "Seo": 3.764, "Koussis": 0.096, "Huisman": 0.048, "Deng": 1.1507}
    assert dispersion.predicted_dispersion(reach) == pytest.approx(by_hand, rel=2e-3)


def test_the_strickler_coefficients_are_those_of_the_papers_table():

    rows = csv.DictReader((files("twin.studies.tracer") / "sewer_experiments.csv").read_text().splitlines())
    ratios = [reach.strickler / float(row["strickler"]) for row, (reach, _) in zip(rows, experiments(), strict=True)]
    assert len(ratios) == 60
    assert ratios == pytest.approx(np.ones(60), abs=0.15)  # the table rounds radii of 2 cm to one digit
    assert np.median(ratios) == pytest.approx(1, abs=0.02)
