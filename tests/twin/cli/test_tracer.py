"""All curves are simulated."""

import json
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from tests.tracer_curves import errors, sewer, tanks
from twin.cli.main import twin
from twin.processes.ozone.section import Chamber
from twin.studies.tracer.curve import read_curve, since_injection

TIMES = np.arange(2000, 3200, 15.0)
SLUG = sewer(TIMES, 1000, 0.4, 0.1)
READINGS = 800 + TIMES / 20 + 400 * (SLUG + errors(TIMES, 0))
SEWER = ("sewer", "curve.csv", "--length", "1 km")

MINUTES = np.arange(-360, 7200, 120.0)
PULSE, STEP = tanks(MINUTES, 1800, 5)
NOISE = errors(MINUTES, 1)
T10 = 14.6  # min: the 10 % point of chi-square with 10 degrees of freedom is 4.865
CONTACTOR = ("contactor", "curve.csv", "--flow", "1000", "--volume")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(times, values, header="time (s),conductivity (uS/cm)", name="curve.csv"):
    Path(name).write_text("\n".join([header, *(f"{t},{v:.6g}" for t, v in zip(times, values, strict=True))]))
    return Path(name)


def clock(form, times=TIMES):
    return [f"{datetime(2026, 3, 4, 23, 20, tzinfo=UTC) + timedelta(seconds=time):{form}}" for time in times]


def text(*arguments):
    return CliRunner().invoke(twin, ["tracer", *arguments], catch_exceptions=False).stdout


def run(*arguments):
    return json.loads(text(*arguments, "--json"))


def median(result, name):
    return result["parameters"][name]["q50"]


def chamber(result):
    return Chamber(name="tested", **tomllib.loads("\n".join(result["plant_file"])))


def test_one_curve_over_a_drifting_baseline_gives_its_coefficients_and_a_plot():
    write(clock("%H:%M:%S"), READINGS, "time,conductivity")
    result = run(*SEWER, "--injected", "23:20", "--plot", "fit.png")
    assert median(result, "velocity") == pytest.approx(0.4, rel=0.002)
    assert median(result, "dispersion") == pytest.approx(0.1, rel=0.03)
    assert median(result, "baseline") == pytest.approx(925, abs=4)
    assert result["status"] == "ok"
    assert Path("fit.png").stat().st_size > 20_000


def test_two_curves_give_the_reach_between_them_whatever_the_upstream_shape():
    early = np.arange(200, 1100, 6.0)
    upstream = sewer(early, 200, 0.4, 0.1) + 0.6 * sewer(early - 70, 200, 0.4, 0.1)
    downstream = (SLUG + 0.6 * sewer(TIMES - 70, 1000, 0.4, 0.1)) / 5**0.5  # a peak falls with the root of the distance
    write(clock("%H:%M:%S", early), 3 + upstream + errors(early, 2, 0.004), "time,dye", "above.csv")
    write(clock("%H:%M:%S"), 2 + downstream + errors(TIMES, 3, 0.004), "time,dye")
    result = run("sewer", "curve.csv", "--length", "800", "--upstream", "above.csv")
    assert median(result, "velocity") == pytest.approx(0.4, rel=0.002)
    assert median(result, "dispersion") == pytest.approx(0.1, rel=0.04)
    assert median(result, "recovery") == pytest.approx(1, abs=0.02)
    assert result["doubts"] == []


def test_a_cut_off_tail_is_warned_of_above_the_figures():
    write(TIMES[:40], READINGS[:40])
    report = text(*SEWER, "--no-plot")
    assert 0 < report.index("Warning: The tail is cut off") < report.index("median")


def test_a_dead_zone_is_reported_as_a_misfit():
    write(TIMES, sewer(TIMES, 1000, 0.4, 0.1, dead_zone=0.03) + errors(TIMES, 0))
    result = run(*SEWER)
    assert result["status"] == "degraded"
    assert "does not fit" in result["doubts"][0]


@pytest.mark.parametrize(
    ("form", "injected"),
    [
        ("%H:%M:%S", "23:20:00"),
        ("%d/%m/%Y %H:%M:%S", "2026-03-04 23:20"),
        ("%m/%d/%Y %H:%M:%S", "23:20"),
        ("%Y-%m-%dT%H:%M:%S+01:00", "23:20"),
        ("%Y-%m-%dT%H:%M:%S+01:00", "2026-03-04T22:20:00Z"),
    ],
)
def test_clock_times_count_from_the_injection_across_midnight(form, injected):
    curve = read_curve(write(clock(form), READINGS, "time,dye"))
    assert since_injection(curve, injected).times == pytest.approx(TIMES)


def test_a_stopwatch_and_plain_numbers_keep_their_origin():
    stopwatch = [f"{time // 60:.0f}:{time % 60:02.0f}" for time in TIMES]
    assert since_injection(read_curve(write(stopwatch, SLUG, "t (mm:ss),c")), "1:30").times == pytest.approx(TIMES - 90)
    assert since_injection(read_curve(write(TIMES / 60, SLUG, "t (min),c")), "90 s").times == pytest.approx(TIMES - 90)


@pytest.mark.parametrize(
    ("times", "values", "header", "reason"),
    [
        (clock("%H:%M:%S"), READINGS, "time,c", "clock times, from 23:53:20.*--injected"),
        (TIMES, READINGS, "time,c", "no unit of time"),
        (TIMES, READINGS, "time (h),c", "which is implausible for a sewer"),
        (TIMES[:34], READINGS[:34], "time (s),c", "ends before the pulse has come down"),
        (TIMES, errors(TIMES, 0), "time (s),c", "no tracer stands out"),
        (TIMES, 2 - SLUG, "time (s),c", "readings dip"),
        (TIMES[::7], SLUG[::7], "time (s),c", "too brief"),
    ],
)
def test_a_curve_that_cannot_answer_is_refused_with_the_reason(times, values, header, reason):
    write(times, values, header)
    with pytest.raises(InputError, match=reason):
        run(*SEWER)


def test_a_pulse_gives_t10_and_lines_that_leave_out_dead_volume():
    write(MINUTES, 0.2 + PULSE / PULSE.max() + NOISE)
    result = run(*CONTACTOR, "700")
    assert median(result, "t10") == pytest.approx(T10, rel=0.02)
    assert median(result, "baffling") == pytest.approx(T10 / 42, rel=0.02)
    described = chamber(result)
    assert (described.volume.a, described.tanks.centre) == (pytest.approx(500, rel=0.02), 5)
    assert T10 / 30 - 0.03 < described.baffling <= T10 / 30


def test_a_falling_step_gives_the_same():
    write(MINUTES, 2 - STEP + NOISE)
    result = run(*CONTACTOR, "500", "--step")
    assert median(result, "t10") == pytest.approx(T10, rel=0.05)
    assert chamber(result).tanks.centre == pytest.approx(5, abs=0.5)


def test_t10_follows_a_short_circuit_that_tanks_cannot_describe():
    mixed = 0.8 * tanks(MINUTES, 2100, 12)[0] + 0.2 * tanks(MINUTES, 600, 8)[0]
    write(MINUTES, mixed / mixed.max() + NOISE)
    result = run(*CONTACTOR, "500")
    assert median(result, "t10") == pytest.approx(9.6, rel=0.08)  # the fast path's median
    assert "do not fit" in result["doubts"][0]
    assert chamber(result).baffling < 9.6 / 30


@pytest.mark.parametrize(("rows", "volume", "reason"), [(25, "500", "tail is cut off"), (99, "300", "Check both")])
def test_a_doubtful_test_gives_no_lines_for_the_plant_file(rows, volume, reason):
    write(MINUTES[:rows], (PULSE / PULSE.max() + NOISE)[:rows])
    result = run(*CONTACTOR, volume)
    assert reason in result["doubts"][0]
    assert result["plant_file"] == []


def test_a_routed_pulse_is_the_slug_further_down_diluted():
    write(TIMES, 800 + TIMES / 20 + 400 * SLUG)
    known = ("--velocity", "0.4", "--dispersion", "0.1", "--dilution", "2")
    result = run("route", "curve.csv", "--length", "3000", *known, "--out", "inlet.csv")
    times, arriving = np.loadtxt("inlet.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    assert arriving == pytest.approx(100 * sewer(times, 4000, 0.4, 0.1), abs=1)
    assert median(result, "peak_time") == pytest.approx(125, abs=0.5)


def test_an_uncertain_velocity_spreads_the_arrival_and_a_cut_off_pulse_gets_a_warning():
    write(TIMES[:38], READINGS[:38])
    result = run("route", "curve.csv", "--length", "3000", "--velocity", "uniform(0.4, 0.6)", "--out", "inlet.csv")
    due = result["parameters"]["peak_time"]
    assert (due["q05"], due["q95"]) == pytest.approx((50 / 0.59, 50 / 0.41), abs=1)
    assert "misses the pulse's tail" in result["doubts"][0]


def test_the_formulas_give_the_papers_first_reach_and_its_range():
    result = run("formulas", "--slope", "0.9‰", "--diameter", "900 mm", "--level", "0.16", "--flow", "28 L/s")
    assert result["reach"]["velocity"] == pytest.approx(0.37, abs=0.01)
    assert result["strickler"] == pytest.approx(60, abs=3)
    assert result["formulas"]["Iwasa"]["dispersion"] == pytest.approx(0.12, rel=0.2)  # as measured there
    assert [result["experiments"][name] for name in ("q10", "q50", "q90")] == pytest.approx(
        [0.05, 0.1, 0.36], abs=0.011
    )


def test_a_reach_that_fails_the_strickler_check_gets_no_recommendation():
    report = text("formulas", "--slope", "3.3 %", "--width", "0.3", "--depth", "0.2", "--velocity", "0.68")
    assert "the reach is not uniform" in report
    assert "recommended" not in report
