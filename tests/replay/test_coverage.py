import pytest

from tests.simulated.coverage import measure


@pytest.mark.slow
def test_the_bands_hold_the_truth_and_grab_samples_narrow_them():
    """With one lot of oocysts, so that the lots' spread cannot hide a badly calibrated filter."""
    alone, sampled = (measure(range(200), 12, every, lot_variability=False) for every in (None, 6))
    for quantity in ("k_o3", "log_inactivation", "inlet_residual"):
        assert 0.85 <= alone[quantity].share <= 0.95
        assert 0.85 <= sampled[quantity].share <= 0.95
        assert sampled[quantity].width < 0.95 * alone[quantity].width
