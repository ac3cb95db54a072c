import json

import pytest

from tests.calibrations import INPUTS, calibrated

KINETICS = {"kinetics.mu_a": 0.62, "kinetics.b_h": 0.42}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "hidden", "pinned"),
    [("inputs", INPUTS, "factors.nitrogen_load"), ("kinetics", KINETICS, "kinetics.b_h")],
)
def test_each_papers_method_brackets_the_hidden_values_and_narrows_the_band(tmp_path, method, hidden, pinned):
    """Two weeks, because over a few days the wandering loads do not average to the hidden factors."""
    result = calibrated(tmp_path, "--method", method, "--sets", 128, "--rounds", 3, "--json", hidden=hidden, days=14)
    summary = json.loads(result.stdout)
    values = {each["name"]: each for each in summary["values"]}
    for name, truth in hidden.items():
        assert values[name]["posterior"]["q05"] < truth < values[name]["posterior"]["q95"], name
    prior, posterior = (values[pinned][key]["q95"] - values[pinned][key]["q05"] for key in ("prior", "posterior"))
    assert posterior < 0.7 * prior
    fits = [target["held_out"] for target in summary["targets"]]
    assert [fit["band_width"] < 0.8 * fit["prior_band_width"] for fit in fits] == [True] * 4
    assert sum(fit["coverage"] for fit in fits) / 4 > 0.6
