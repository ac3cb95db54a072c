import numpy as np
import pandas as pd
import pytest

from tests.plants import PLANT, START, TABLES, Run, reading, stream, width
from twin.inference.regression import fit_line
from twin.processes.fits import Entries
from twin.processes.ozone.batch import fit_cycle, fit_cycles, least_squares
from twin.processes.ozone.section import Batch

CURVE = pd.read_csv(TABLES / "batch_decay.csv")
TIMES, ELECTRODE, INDIGO = (CURVE[column].to_numpy(float) for column in CURVE)
WITH_BATCH = PLANT + '[ozone.line.batch]\nsignal = "batch"\n'


def cycles(decays, noise=0.003, refill=(), start=0.0):
    """45 minutes a cycle and a reading every 30 s; ``refill`` is what the electrode reads in between."""
    curves = [np.concatenate([refill, 0.6 * np.exp(-k * np.arange(90 - len(refill)) / 120)]) for k in decays]
    values = np.concatenate(curves) + np.random.default_rng(0).normal(0, noise, 90 * len(decays))
    return [reading(start + index / 120, "batch", value) for index, value in enumerate(values)]


def test_the_curve_of_table_s4():
    assert fit_line(ELECTRODE, INDIGO).parameters == pytest.approx([-0.048, 1.110], abs=5e-4)
    assert least_squares(Batch(signal="batch"), TIMES, ELECTRODE).decay == pytest.approx(1.334, abs=5e-4)
    assert least_squares(Batch(signal="batch"), TIMES, INDIGO).decay == pytest.approx(1.507, abs=5e-4)
    corrected = least_squares(
        Batch(signal="batch", calibration=list(zip(ELECTRODE, INDIGO, strict=True))), TIMES, ELECTRODE
    )
    assert corrected.decay == pytest.approx(1.507, rel=0.02)
    assert corrected.calibration_error > 0.01


@pytest.mark.parametrize("refill", [(), (0.35, 0.45, 0.55), (0, 0, 0, 0.2, 0.4)], ids=["at once", "slow", "drained"])
@pytest.mark.parametrize("noise", [0.0, 0.003, 0.012])
def test_a_stream_is_split_into_its_cycles(refill, noise):
    readings = cycles([1, 2, 3, 2], noise, refill)
    found = fit_cycles(Batch(signal="batch"), readings, Entries(readings[-1].time, "line"))
    assert [cycle.decay for cycle in found.fitted] == pytest.approx([1, 2, 3], rel=0.06)
    assert START + 2 * 3600 < found.used_until < START + 2.3 * 3600  # the fourth is still running


def test_a_flat_signal_is_no_cycle():
    readings = cycles([0, 0])
    assert fit_cycles(Batch(signal="batch"), readings, Entries(readings[-1].time + 3600, "line")).fitted == []


def test_cycles_narrow_the_combination_but_not_below_their_shared_error():
    run = Run(stream(0, 12) + cycles([2] * 16), WITH_BATCH)
    assert run.at(11, "k_o3_batch").q50 == pytest.approx(2, rel=0.02)
    assert width(run.at(11, "k_o3_batch")) > 2 * 3.29 * 0.1
    assert width(run.at(11, "k_o3")) < 0.85 * min(width(run.at(11, f"k_o3_{s}")) for s in ("batch", "electrodes"))
    assert not run.alarms


def test_a_source_that_disagrees_is_reported():
    run = Run(stream(0, 3) + cycles([4.5] * 4), WITH_BATCH)
    assert "sources_disagree/line" in run.raised()
    assert "from the batch reactor" in run.at(2.5, "k_o3").reason


def test_a_silent_batch_reactor_drops_out():
    run = Run(stream(0, 7) + cycles([2, 2]), WITH_BATCH)
    assert run.at(2, "k_o3_batch").status == "ok"
    assert run.at(6, "k_o3_batch").status == "unknown"
    assert run.raised() == {"stale_input/batch"}


def test_flushing_before_the_decay_is_left_out():
    readings = cycles([4, 4, 4], refill=[0.63] + [0.6] * 45)
    found = fit_cycles(Batch(signal="batch"), readings, Entries(readings[-1].time, "line"))
    assert [cycle.decay for cycle in found.fitted] == pytest.approx([4, 4], rel=0.05)


def test_a_swinging_dose_in_an_open_reactor_is_no_cycle():
    readings = [reading(step / 120, "batch", 0.6 - 0.06 * np.cos(step / 15)) for step in range(600)]
    assert fit_cycles(Batch(signal="batch"), readings, Entries(readings[-1].time, "line")).fitted == []


def test_the_posterior_of_a_real_curve_holds_its_least_squares_value():
    batch = Batch(signal="batch")
    k, *_ = fit_cycle(batch, least_squares(batch, TIMES, INDIGO), "line", seed=0).fits
    assert k.q05 < 1.507 < k.q95 < 2 * k.q05


def test_a_curve_that_is_not_first_order_gets_a_high_alpha_and_a_wider_band():
    hours, batch = np.arange(90) / 120, Batch(signal="batch")
    noise = np.random.default_rng(0).normal(0, 0.002, 90)
    right, wrong = (
        fit_cycle(batch, least_squares(batch, 3600 * hours, curve + noise), "line", seed=0)
        for curve in (0.6 * np.exp(-2 * hours), 0.3 * np.exp(-hours) + 0.3 * np.exp(-3.2 * hours))
    )
    assert right.fits[2].q50 < 0.5 < 0.8 < wrong.fits[2].q50
    assert wrong.error > 3 * right.error
