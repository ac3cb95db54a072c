from dataclasses import replace

import numpy as np
import pytest

from connectors.records import Fit
from tests.lines import DAY, edited, readings, replayed
from tests.plants import pick
from tests.simulated.line import START, simulate_line
from twin.processes.contract import Report
from twin.processes.fits import ModelErrorTracker
from twin.processes.plant_file import parse_plant
from twin.processes.sludge.model.dynamics import Dynamics

# The fits need no learners, and the decay of the nitrifiers is stated so that their rate has a level to compare.
PLANT = edited("\nsettler =", '\nforecast = "model"\nkinetics.b_a = "0.08 1/d"\nsettler =')


@pytest.fixture(scope="module")
def fading():
    """The nitrifiers lose 30 % between days 6 and 14, and from day 16 the nitrate probe swings by 1.5 mg/L."""
    record = simulate_line(seed=11, days=21, loss_day=6, over=8)
    swing = {
        r: 1.5 * np.sin(r.time / 5_000) for r in record.readings if r.signal == "no3" and r.time > START + 16 * DAY
    }
    return record, replayed([replace(r, value=r.value + swing.get(r, 0)) for r in record.readings], PLANT)


def history(ticks, parameter):
    return [fit for tick in ticks for fit in tick.fits if fit.parameter == parameter]


@pytest.mark.slow
@pytest.mark.parametrize("parameter", ["nitrifier_rate", "nitrification_capacity"])
def test_scheduled_fits_follow_a_slow_change_in_the_nitrifiers(fading, parameter):
    record, ticks = fading
    fits = history(ticks, parameter)
    ends = [round((fit.time - START) / 900) for fit in fits]
    truth = [record.truth[parameter][max(end - 5 * 96, 0) : end].mean() for end in ends]
    assert len(fits) >= 8
    assert np.corrcoef([fit.q50 for fit in fits], truth)[0, 1] > 0.8
    assert np.mean(np.abs(np.divide([fit.q50 for fit in fits], truth) - 1)) < 0.15
    assert fits[-1].q50 / fits[1].q50 == pytest.approx(truth[-1] / truth[1], abs=0.1)


@pytest.mark.slow
def test_what_the_data_cannot_determine_stays_at_its_prior(fading):
    fit = history(fading[1], "eta_g")[0]
    assert fit.status == "prior"
    assert (fit.q05, fit.q50, fit.q95) == pytest.approx(0.8 * np.exp(0.15 * np.array([-1.645, 0, 1.645])), rel=0.01)


@pytest.mark.slow
def test_a_probe_that_the_model_explains_shows_its_noise_and_a_low_alpha(fading):
    assert np.median([fit.q50 for fit in history(fading[1], "sigma_mlss")]) == pytest.approx(30, rel=0.2)
    assert pick(fading[1][-1], "alpha_mlss").q50 < 0.5


@pytest.mark.slow
def test_model_error_beyond_the_usual_raises_a_low_alarm(fading):
    first = next(event for tick in fading[1] for event in tick.alarms if event.alarm.startswith("model_error"))
    assert (first.alarm, first.priority) == ("model_error/line/no3", "low")
    assert first.time > START + 16 * DAY


@pytest.mark.parametrize(
    ("errors", "alarming"), [([1] * 5 + [3], True), ([1] * 4 + [3], False), ([1, 2, 0.5] * 3 + [3], False)]
)
def test_what_is_alarming_depends_on_the_plants_own_record(errors, alarming):
    report = Report(0.0, "line", {"alpha_nh4": "1"})
    ModelErrorTracker(Fit(0.0, "line", "alpha_nh4", "1", 0.8, 0.9, 0.95, "fitted"), errors).report(report, "nh4", DAY)
    assert (report.conditions[0].excess > 0) == alarming


def test_repeating_a_fit_does_not_make_its_error_the_usual_one():
    adequacy = ModelErrorTracker(errors=[1] * 6)
    for minute in range(9):
        adequacy.add(Fit(9 * DAY + 60 * minute, "line", "alpha_nh4", "1", 0.8, 0.9, 0.95, "fitted"), 4, spacing=DAY)
    assert adequacy.errors == [1] * 6 + [4]


@pytest.mark.slow
def test_a_probe_that_shows_only_noise_is_left_out():
    stuck = [replace(r, value=0.0) if r.signal == "do" else r for r in readings(4.1)]
    fitted = {fit.parameter for tick in replayed(stuck, PLANT) for fit in tick.fits}
    assert fitted & {"alpha_do", "alpha_nh4"} == {"alpha_nh4"}


def test_a_fit_draws_the_filter_into_its_posterior():
    plant = parse_plant(PLANT)
    unknowns = Dynamics(plant.sludge["line"], plant.archive_layout.zone).unknowns
    scores = unknowns.prior(np.random.default_rng(0), 128)
    for _ in range(20 * 96):
        scores = unknowns.shrunk_to_prior(scores, 900, {"k_nh": (1.5, 0.3)})
    anchored, other = (scores[unknowns.names.index(name)] for name in ("k_nh", "k_oa"))
    assert (anchored.mean(), anchored.std()) == pytest.approx((1.5 - 2 * 0.3, 0.3), abs=0.05)
    assert (other.mean(), other.std()) == pytest.approx((0, 1), abs=0.02)
