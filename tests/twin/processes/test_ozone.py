"""A contactor with k = 2 1/h, driven through the engine."""

from itertools import pairwise

import numpy as np
import pytest

from tests.plants import PLANT, STEADY, Run, reading, stream, width
from tests.simulated.contactor import Operation, SimulatedContactor
from twin.processes.ozone.names import needed_residual
from twin.processes.plant_file import parse_plant

B = STEADY["b"]
STATED = PLANT.replace("members =", 'decay = "normal(2, 0.3) 1/h"\nmembers =')


def test_true_readings_give_the_true_decay_and_inlet():
    run = Run(stream(0, 2))
    assert run.at(1, "k_o3").q50 == pytest.approx(2, abs=0.03)
    assert run.at(1, "inlet_residual").q50 == pytest.approx(1, abs=0.01)
    assert run.at(1, "log_inactivation").status == "ok"
    assert not run.alarms


@pytest.mark.slow
def test_noisy_readings_never_average_the_offsets_away():
    random = np.random.default_rng(0)
    noisy = [
        reading((r.time - stream(0, 1)[0].time) / 3600, r.signal, r.value * random.normal(1, 0.01))
        for r in stream(0, 200)
    ]
    run = Run(noisy, PLANT.replace("10 min", "30 min"))
    assert width(run.at(199, "k_o3")) == pytest.approx(width(run.at(1, "k_o3")), rel=0.1)


def test_signals_in_other_units_give_the_same_answer():
    text = PLANT.replace('"m3/h"', '"MGD"').replace('"degC"', '"degF"')
    ours, metric = Run(stream(0, 1, flow=6.340129257, temperature=68), text), Run(stream(0, 1))
    assert ours.at(1, "log_inactivation").q50 == pytest.approx(metric.at(1, "log_inactivation").q50, rel=1e-5)


def test_an_electrode_part_way_through_a_chamber():
    run = Run(stream(0, 1, b=1 / 1.25**2), PLANT.replace('at = "chamber"', 'at = "chamber"\nfraction = 0.5'))
    assert run.at(1, "k_o3").q50 == pytest.approx(2, abs=0.04)


def simulated(flow, decay, inlet=1.0, offset_b=0.0):
    """Twelve hours of the test plant. A pair of values means a step after six."""
    series = [np.repeat(np.broadcast_to(np.array(value, float), 2), 360) for value in (flow, inlet, decay)]
    plant = SimulatedContactor(parse_plant(PLANT).ozone["line"], Operation(*series, 20), np.random.default_rng(0))
    plant.offsets, plant.gains = [0, offset_b], [0, 0]
    return Run(plant.readings())


@pytest.mark.slow
@pytest.mark.parametrize("step", [{"flow": (1000, 500)}, {"flow": (600, 1400)}, {"flow": 1000, "inlet": (1, 0.6)}])
def test_a_step_in_flow_or_dose_does_not_look_like_a_change_in_decay(step):
    run = simulated(decay=2, **step)
    assert [run.at(hour, "k_o3").q50 for hour in np.arange(5, 12, 1 / 6)] == pytest.approx([2] * 42, abs=0.12)
    assert run.at(6.2, "log_inactivation").status == "degraded"
    assert run.at(11, "log_inactivation").status == "ok"


def test_a_real_change_in_decay_is_followed():
    assert simulated(1000, decay=(2, 4)).at(8, "k_o3").q50 == pytest.approx(4, rel=0.05)


def test_another_flow_shows_part_of_an_offset():
    run = simulated((2000, 500), decay=0.7, offset_b=0.08)  # eq. 4 alone would jump from 0.32 to 0.54
    assert run.at(11, "offset_b").q50 > run.at(5, "offset_b").q50
    assert width(run.at(11, "offset_b")) < 0.9 * width(run.at(5, "offset_b"))
    assert abs(run.at(11, "k_o3").q50 - 0.7) < 0.7 - 0.54


def test_grab_samples_correct_and_narrow():
    run = Run([*stream(0, 4, b=B + 0.08), reading(2, "a_grab", 1), reading(2, "b_grab", B)])
    assert run.at(1, "k_o3").q50 < 1.7
    assert run.at(3, "k_o3").q50 == pytest.approx(2, abs=0.08)
    assert width(run.at(3, "k_o3")) < 0.5 * width(run.at(1, "k_o3"))
    assert run.at(3, "offset_b").q50 == pytest.approx(0.08, abs=0.012)


def test_a_late_grab_sample_is_compared_with_the_reading_of_its_own_time():
    run = Run(stream(0, 2, b=B + 0.08) + stream(2, 6, a=0.5, b=B / 2 + 0.08))
    run.engine.observe([reading(1, "b_grab", B)])
    run.ticks.append(run.engine.tick(run.engine.next_tick()))
    assert run.at(7, "offset_b").q50 == pytest.approx(0.08, abs=0.012)


def test_a_mistyped_grab_sample_widens_and_alarms_but_is_not_believed():
    run = Run([*stream(0, 5), reading(2, "a_grab", 10), reading(3, "a_grab", 1)])
    assert run.at(2.5, "inlet_residual").q05 < run.at(1, "inlet_residual").q05
    assert run.at(2.5, "probability_crypto").mean <= run.at(1, "probability_crypto").mean
    assert run.at(2.5, "log_inactivation").status == "degraded"
    assert "grab_sample_differs/line/a" in run.raised()
    assert run.at(4.5, "inlet_residual").q50 == pytest.approx(1, abs=0.02)
    assert not run.engine.active_alarms


def test_a_recalibration_moves_the_offset_and_not_the_decay():
    text = PLANT.replace("members =", 'offsets.recalibration_error = "0.01 mg/L"\nmembers =')
    run = Run([*stream(0, 2, b=B + 0.08), reading(2, "b_adjusted", -0.08), *stream(2, 4)], text)
    assert [run.at(hour, "k_o3").q50 for hour in (2, 2.2, 2.5, 3.5)] == pytest.approx([2] * 4, abs=0.05)
    assert run.at(3, "offset_b").q50 == pytest.approx(0, abs=0.01)
    assert width(run.at(3, "offset_b")) < 0.3 * width(run.at(1, "offset_b"))


def test_a_stopped_contactor_claims_nothing_until_it_is_flushed():
    run = Run(stream(0, 2) + stream(2, 5, flow=0, a=0, b=0) + stream(5, 8))
    for hour, reason in ((3, "stopped"), (5.5, "stood in it")):
        for quantity in ("probability_crypto", "log_inactivation", "k_o3", "ct10"):
            assert run.at(hour, quantity).mean is None
            assert reason in run.at(hour, quantity).reason
    assert run.at(7, "k_o3").q50 == pytest.approx(2, abs=0.05)
    assert not run.alarms


def test_losing_ozone_is_a_low_probability_and_not_an_unknown():
    run = Run(stream(0, 2) + stream(2, 5, a=0, b=0))
    assert run.at(2, "probability_crypto").mean < 0.6
    assert run.at(4, "probability_crypto").mean < 0.05
    assert run.raised() == {"low_probability/line/crypto", "residual_low/line/b"}
    assert Run(stream(0, 1, a=0, b=0)).at(1, "probability_crypto").mean < 0.05


@pytest.mark.parametrize("signal", ["flow", "temperature", "a", "b"])
@pytest.mark.parametrize("value", [None, -9999])
def test_stale_or_impossible_input_gives_unknown_and_one_alarm(signal, value):
    run = Run(stream(0, 1) + stream(1, 3, **{signal: value}) + stream(3, 5))
    assert run.at(2, "probability_crypto").status == "unknown"
    assert signal in run.at(2, "probability_crypto").reason
    name = f"{'sensor_fault' if value else 'stale_input'}/{signal}"
    assert [alarm[1:] for alarm in run.alarms] == [(name, "raised"), (name, "cleared")]
    assert run.at(4.5, "probability_crypto").status == "ok"


@pytest.mark.parametrize("silent", ["a", "b"])
def test_with_other_evidence_one_electrode_carries_on_degraded(silent):
    run = Run(stream(0, 1) + stream(1, 3, **{silent: None}), STATED)
    assert run.at(2, "k_o3_electrodes").status == "unknown"
    assert run.at(2, "log_inactivation").status == "degraded"
    assert run.at(2, "inlet_residual").q50 == pytest.approx(1, abs=0.03)
    assert width(run.at(2, "k_o3")) > width(run.at(0.5, "k_o3"))


def test_electrodes_that_no_decay_explains_give_no_answer():
    run = Run(stream(0, 2, a=0.5, b=1.0), STATED)
    assert run.at(1, "probability_crypto").status == "unknown"
    assert "no_result/line" in run.raised()


def test_an_unknown_result_does_not_clear_an_alarm():
    run = Run(stream(0, 1, a=0.2, b=B / 5) + stream(1, 3, a=None, b=None))
    assert "low_probability/line/crypto" in {alarm.alarm for alarm in run.engine.active_alarms}


def test_ct10_by_hand():
    run = Run(stream(0, 1))
    ct = B * 0.5 * 30
    assert run.at(1, "ct10").mean == pytest.approx(ct)
    assert run.at(1, "ct10_credit_cryptosporidium").mean == pytest.approx(0.0397 * 1.09757**20 * ct)
    assert "Indicative" in run.at(1, "ct10_credit_giardia").reason


def test_the_days_credit_is_that_of_its_hour_of_peak_flow():
    day = stream(0, 3, b=0.25) + stream(3, 4, flow=1500, b=0.5) + stream(4, 26)
    run = Run(day, PLANT.replace("10 min", "1 h"))
    assert run.at(2, "daily_ct10").mean == pytest.approx(0.25 * 15)
    assert run.at(24, "daily_ct10").mean == pytest.approx(0.5 * 10)
    assert "2026-01-01 03:00" in run.at(24, "daily_ct10").reason
    assert run.at(25, "daily_ct10").mean == pytest.approx(B * 15)


def test_two_contactors_share_a_plant_and_its_signals():
    second = PLANT[PLANT.index("[ozone.line]") :].replace("line", "other").replace("500 m3", "250 m3")
    run = Run(stream(0, 1) + stream(1, 2, flow=None), PLANT + second)
    decays = {e.process: e.q50 for e in run.ticks[3].estimates if e.quantity == "k_o3"}
    assert decays == pytest.approx({"line": 2, "other": 4}, rel=0.02)
    assert [alarm[1] for alarm in run.alarms].count("stale_input/flow") == 1


def outlet(decay, inlet=1.0):
    return inlet / (1 + decay / 8) ** 4


def test_less_ozone_at_the_outlet_never_raises_the_probability():
    runs = [Run(stream(0, 0.5, b=b), STATED) for b in (0.4, 0.3, 0.2, 0.1, 0.05, 0.0)]
    probabilities = [run.at(0.4, "probability_crypto") for run in runs]
    assert all(later.mean < earlier.mean + 0.02 for earlier, later in pairwise(probabilities))
    assert probabilities[-1].status == "degraded"
    assert "low_probability/line/crypto" in runs[-1].raised()


def test_no_ozone_at_the_outlet_puts_no_upper_bound_on_decay():
    decay = Run(stream(0, 1, a=2, b=outlet(60, 2))).at(1, "k_o3")
    assert decay.q05 < 60 < decay.q95


def test_three_electrodes_must_lie_on_one_curve():
    text = (
        PLANT.replace("batch.unit", "m.unit")
        + '[[ozone.line.electrodes]]\nsignal = "m"\nat = "chamber"\nfraction = 0.5'
    )
    run = Run(stream(0, 1, m=0.64) + stream(1, 3, m=0.25), text)
    assert run.at(0.9, "k_o3").q50 == pytest.approx(2, abs=0.03)
    assert run.at(2.5, "probability_crypto").status == "unknown"
    assert "no_result/line" in run.raised()


def test_nothing_at_a_lone_outlet_electrode_is_not_extrapolated_into_a_dose():
    run = Run(stream(0, 1, a=None, b=0), STATED.replace("normal(2, 0.3)", "normal(20, 3)"))
    assert run.at(1, "probability_crypto").status == "unknown"


def test_a_grab_sample_and_a_recalibration_from_one_visit():
    visit = [reading(2, "b_grab", B), reading(2, "b_adjusted", -0.12)]
    run = Run([*stream(0, 2, b=B + 0.12), *visit, *stream(2, 4)])
    assert run.at(3, "offset_b").q50 == pytest.approx(0, abs=0.025)
    assert run.at(2, "daily_ct10").mean == pytest.approx((B + 0.12) * 15)


def test_a_gap_in_the_flow_may_hide_a_stop():
    run = Run(stream(0, 1) + stream(1, 3, flow=None) + stream(3, 5))
    assert [run.at(hour, "log_inactivation").status for hour in (3.2, 4.5)] == ["degraded", "ok"]


def test_the_advice_never_asks_for_less_ozone_than_it_says_there_is():
    assert needed_residual(0.62, 0.4).endswith("0.62 mg/L, against about 0.40 now.")
    assert needed_residual(0.22, 0.4).endswith("0.22 mg/L.")
