"""The real record. The expected values were recomputed from the thesis's equations and tables."""

import numpy as np
import pytest

from tests.plants import pick, width


def medians(ticks, quantity):
    return np.array([pick(tick, quantity).q50 for tick in ticks[::4]])


@pytest.mark.figures
def test_the_electrodes_give_the_band_of_table_3_in_the_first_hour(zurich_ticks):
    first = pick(zurich_ticks[0], "k_o3_electrodes")
    print(f"k_o3_electrodes at first: {first.q05:.2f}, {first.q50:.2f}, {first.q95:.2f}")
    assert (first.q05, first.q50, first.q95) == pytest.approx((0.50, 1.12, 2.04), abs=0.05)


@pytest.mark.figures
def test_the_band_is_as_wide_after_100_hours(zurich_ticks):
    assert medians(zurich_ticks, "k_o3_electrodes").mean() == pytest.approx(1.098, abs=0.04)
    last = pick(zurich_ticks[-1], "k_o3_electrodes")
    print(f"k_o3_electrodes at last: {last.q05:.2f}, {last.q50:.2f}, {last.q95:.2f}")
    assert width(last) == pytest.approx(2.04 - 0.50, rel=0.1)


@pytest.mark.figures
def test_the_laboratory_regression_over_the_record(zurich_ticks):
    lab = medians(zurich_ticks, "k_o3_lab")
    print(f"k_o3_lab: {lab.mean():.2f}, {lab.min():.2f} to {lab.max():.2f}")
    assert (lab.mean(), lab.min(), lab.max()) == pytest.approx((2.58, 2.35, 2.78), abs=0.025)


def test_the_combination_lies_between_and_the_disagreement_is_told_once(zurich_ticks):
    electrodes, combined, lab = (medians(zurich_ticks, name) for name in ("k_o3_electrodes", "k_o3", "k_o3_lab"))
    assert np.all((electrodes < combined) & (combined < lab))
    events = [
        alarm.event for tick in zurich_ticks for alarm in tick.alarms if alarm.alarm.startswith("sources_disagree")
    ]
    assert events == ["raised"]


def test_the_lag_matters_most(zurich_ticks):
    assert pick(zurich_ticks[-1], "share_lethal_lag").mean > 0.6
