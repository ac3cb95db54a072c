import pandas as pd
import pytest

from tests.simulated.line import PLANT_FILE, example
from tests.simulated.upsets import reliability, trial


@pytest.mark.slow
def test_a_loss_of_nitrifiers_is_announced_in_time_and_probabilities_come_true():
    """Three plants give about 200 independent days of permits, so a frequency is good to roughly 0.1."""
    trials = [trial(seed, days=15, loss_day=10) for seed in (1, 2, 3)]
    for each in trials:
        assert each.detected < 24
        assert max(each.detected, each.warned) < each.broken
    assert sum(each.covered["nitrification_capacity"] for each in trials) / 3 > 0.85
    for stated, held, _ in reliability(trials, [0, 0.2, 0.8, 1.01]):
        assert held == pytest.approx(stated, abs=0.12)


def test_the_example_archive_is_what_the_simulated_plant_gives():
    archive = pd.read_csv(PLANT_FILE.with_name("archive.csv"))
    for name, values in example().signals.items():
        assert archive[name].to_numpy() == pytest.approx(values, rel=0.01, abs=0.02, nan_ok=True)
