import numpy as np
import pytest
from scipy.signal import lfilter

from tests.plants import PLANT, STEADY, Run, pick, reading, stream, width
from twin.engine.core import Engine
from twin.processes.fits import Entries
from twin.processes.ozone.offsets import Differences, fit_drift
from twin.processes.plant_file import parse_plant

DAY = 86_400.0
CONTACTOR = parse_plant(PLANT).ozone["line"]


def drift(differences):
    record = {1: (np.array(differences.times), np.array(differences.values))}
    return fit_drift(Entries(0.0, "line"), CONTACTOR, record, seed=0)


def sampled(values):
    differences = Differences()
    for day, value in enumerate(values):
        differences.add(day * DAY, value)
    return differences


def test_a_year_of_samples_gives_the_size_and_the_time_scale_of_the_offset():
    generator, kept = np.random.default_rng(0), np.exp(-1 / 5)
    offsets = 0.1 * lfilter([(1 - kept**2) ** 0.5], [1, -kept], generator.standard_normal(365))
    learned = drift(sampled(offsets + generator.normal(0, 0.015, 365))).applied_to(CONTACTOR)
    assert [electrode.offset for electrode in learned.electrodes] == pytest.approx([0.05, 0.1], rel=0.2)
    assert learned.offsets.time_scale == pytest.approx(5 * DAY, rel=0.4)


def test_a_week_of_samples_leaves_the_time_scale_at_its_prior():
    found = drift(sampled(0.03 + np.random.default_rng(0).normal(0, 0.015, 8)))
    fit = next(fit for fit in found.fits if fit.parameter == "offset_time_scale_b")
    assert (fit.status, fit.q50, found.time_scale) == ("prior", pytest.approx(30, rel=0.1), 30 * DAY)


def test_recalibrations_count_as_independent_offsets():
    differences, adjustments = Differences(), np.random.default_rng(0).normal(0, 0.12, 60)
    for week, adjustment in enumerate(adjustments):
        differences.recalibrate(week * 7 * DAY, adjustment)
    assert drift(differences).offsets[1] == pytest.approx(adjustments.std(), rel=0.15)


@pytest.mark.slow
def test_samples_that_show_quick_drift_keep_the_band_wider():
    """The stated 30 d would trust a sample for weeks. These swing within a day."""
    samples = [reading(hour, "b_grab", STEADY["b"] + 0.04 * np.sin(hour / 3)) for hour in np.arange(1, 60, 1.5)]
    slow = PLANT.replace('tick = "10 min"', 'tick = "1 h", refit = "never"')
    fitted, stated = (Run(stream(0, 72) + samples, text) for text in (slow.replace("never", "12 h"), slow))
    assert any(fit.status == "fitted" for tick in fitted.ticks for fit in tick.fits)
    stated_width = width(pick(stated.ticks[-1], "offset_b"))
    assert width(pick(fitted.ticks[-1], "offset_b")) > 1.5 * stated_width


def test_one_steady_electrode_says_nothing_of_the_others_drift():
    learned = drift(sampled(0.06 + np.random.default_rng(0).normal(0, 0.015, 300))).applied_to(CONTACTOR)
    assert learned.offsets.time_scale == CONTACTOR.offsets.time_scale
    assert learned.electrodes[1].offset == pytest.approx(0.06, rel=0.1)


def test_samples_that_are_noisier_than_stated_are_trusted_less():
    learned = drift(sampled(np.random.default_rng(0).normal(0, 0.04, 70))).applied_to(CONTACTOR)
    assert learned.offsets.grab_sample_error == pytest.approx(0.04, rel=0.25)


def test_switching_fits_off_clears_their_alarm():
    engine = Run(stream(0, 2) + [reading(0.2 * n, "b_grab", STEADY["b"]) for n in range(1, 10)]).engine
    engine.request_fits()
    engine.fail(next(job for job in engine.due_jobs() if job.kind == "refit"), "it crashed")
    assert "job_failed/line/refit" in [event.alarm for event in engine.tick(engine.next_tick()).alarms]
    engine = Engine(parse_plant(PLANT.replace('"10 min"', '"10 min", refit = "never"')), engine.checkpoint())
    for _ in range(3):
        engine.tick(engine.next_tick())
    assert "job_failed/line/refit" not in [alarm.alarm for alarm in engine.active_alarms]
