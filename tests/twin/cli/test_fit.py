import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp

from connectors.errors import InputError, ServiceError
from tests.servers import twin
from twin.cli.fit import ERRORS, MODELS, fit
from twin.inference import mcmc
from twin.studies.batch_fits import fitting, kinetics

ZURICH = Path(__file__).parents[2] / "data" / "zurich" / "batch_decay.csv"
HOURS = np.linspace(0, 8, 97)
NOISE = np.random.default_rng(0).normal(0, 0.01, 97)


def solved(rate, times=HOURS, s0=5):
    return solve_ivp(lambda t, s: rate(s), (0, times[-1]), [s0], "LSODA", times, rtol=1e-9, atol=1e-11).y[0]


TESSIER = solved(lambda s: np.exp(-s / 0.7) - 1) + NOISE


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(model, values, *options, hours=HOURS):
        np.savetxt("run.csv", np.column_stack([60 * hours, values]), "%.6f", ",", header="time (min),S", comments="")
        result = CliRunner().invoke(fit, [model, "run.csv", *options], catch_exceptions=False)
        return json.loads(result.stdout) if "--json" in options else " ".join(result.stdout.split())

    return run


def test_the_command_offers_every_model_and_method():
    assert (tuple(kinetics.MODELS), (*fitting.METHODS, "all")) == (MODELS, ERRORS)


def test_the_zurich_curve_gives_its_decay_constant_as_json_alone(tmp_path):
    result = twin("fit", "first-order", ZURICH, "--column", "indigo_mg_l", "--json", cwd=tmp_path)
    parameters = json.loads(result.stdout)["parameters"]
    assert list(parameters) == ["s0", "k", "sigma", "alpha", "tau"]
    assert parameters["k"]["q05"] < 1.507 < parameters["k"]["q95"]  # by least squares with scipy
    assert (result.stderr, list(tmp_path.iterdir())) == ("", [])


def test_the_right_model_passes_and_predicts_the_tank(run):
    found = run("tessier", TESSIER, "--json", "--dilution-rate", "12 1/d", "--growth-rate", "1")
    assert [found["parameters"][name]["q50"] for name in ("s0", "r_max", "k_s")] == pytest.approx([5, 1, 0.7], rel=0.03)
    assert found["stirred_tank"]["substrate"]["q50"] == pytest.approx(0.7 * np.log(2), rel=0.03)
    assert (found["residuals"]["systematic"], found["doubts"]) == (False, [])


def test_the_wrong_model_is_called_out_by_every_method_side_by_side_and_drawn(run):
    text = run("monod", TESSIER, "--errors", "all", "--dilution-rate", "0.5")
    assert "The residuals are systematic" in text
    assert all(f"{method} 5." in text or f"{method} 4." in text for method in fitting.METHODS)
    assert Path("run-monod.png").read_bytes().startswith(b"\x89PNG")


def test_with_white_residuals_tau_follows_the_prior_that_the_user_gave(run):
    found = run("tessier", TESSIER, "--json", "--tau", "30 min", "--plot", "out/fit.svg")
    assert 0.25 < found["parameters"]["tau"]["q50"] < 1.5
    assert Path("out/fit.svg").exists()


def test_a_tank_that_washes_out_has_no_concentration(run):
    tank = run("monod", TESSIER, "--json", "--errors", "iid", "--dilution-rate", "2")["stirred_tank"]
    assert (tank["substrate"]["q50"], tank["washout_probability"]) == (None, 1)


def test_model_b_finds_the_oxidisers_behind_a_probe_s_offset_where_model_a_cannot(run):
    def rate(s):
        return -50 * s / (0.4 + s) - (231 * s / (0.40 + s) + 300 * s / (0.02 + s) - 12.7 * (8.38 - s)) / 24

    hours = HOURS / 60
    oxygen = solved(rate, hours, 6)
    read = oxygen + 0.1 + (8.38 - 9.07 - 0.1) / 9.07 * oxygen + NOISE / 5
    options = "--json", "--errors", "iid", "--set", "r_max_het=300 mg/L/d"
    a, b = (run(f"respirometry-{model}", read, *options, hours=hours) for model in "ab")
    assert [b["parameters"][name]["q50"] for name in ("r_max", "k_s", "offset")] == pytest.approx([50, 0.4, 0.1], 0.03)
    assert (a["residuals"]["systematic"], b["residuals"]["systematic"]) == (True, False)


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("monod", TESSIER[:5], "too few points"),
        ("monod", np.full(97, 5.0), "flat"),
        ("first-order", 5 + NOISE, "flat"),
        ("tessier", TESSIER[::-1], "rises"),
        ("monod", 5 * np.exp(-0.4 * HOURS) + NOISE, "r_max and k_s are unidentifiable.*Fit first-order"),
        ("first-order", 5 * (HOURS == 0) + NOISE, "k is unidentifiable"),
        ("respirometry-a", TESSIER, "other bacteria alone"),
        ("monod", np.where(np.arange(97) == 40, 999, TESSIER), "999 mg/L on line 42"),
    ],
)
def test_an_experiment_that_cannot_determine_the_model_is_refused(run, model, values, message):
    with pytest.raises(InputError, match=f"run.csv.*{message}"):
        run(model, values, hours=HOURS[: len(values)])


def test_a_curve_that_never_bends_gives_only_an_upper_limit_for_k_s(run):
    assert "k_s is unidentifiable" in run("monod", 20 - HOURS + NOISE, "--no-plot")


def test_an_outlier_is_named_by_its_line(run):
    assert "on line 42" in run("tessier", TESSIER + 0.3 * (np.arange(97) == 40), "--errors", "iid", "--no-plot")


def test_a_fit_that_has_not_converged_prints_no_numbers(run, monkeypatch):
    monkeypatch.setattr(mcmc.sample, "__defaults__", (400, 30))
    with pytest.raises(ServiceError, match="did not converge"):
        run("monod", TESSIER)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("first-order", ["--dilution-rate", "0.5"]),
        ("monod", ["--dilution-rate", "-1"]),
        ("monod", ["--dilution-rate", "nan"]),
        ("monod", ["--tau", "20"]),
        ("monod", ["--tau", "1", "--errors", "gls"]),
        ("monod", ["--growth-rate", "1"]),
        ("monod", ["--set", "kla=1"]),
        ("respirometry-a", ["--set", "kal=1"]),
        ("monod", ["--plot", "run.csv"]),
    ],
)
def test_an_option_that_does_not_fit_is_named(run, model, options):
    with pytest.raises(InputError, match=options[0]):
        run(model, TESSIER, *options)
