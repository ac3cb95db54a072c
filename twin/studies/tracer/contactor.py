"""The T10 and the number of tanks in series of a contactor, from its response to a pulse or a step of tracer.

T10 is the time by which 10 % of the tracer has left. The number of tanks comes from fitting the tanks-in-series model.
T10 comes from the readings themselves, because that model would smooth away a short circuit.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from twin.basics.arrays import Floats
from twin.models.ct_credit import baffling_factor
from twin.models.dispersion import tanks_pulse, tanks_step
from twin.plant.fields import TANKS
from twin.studies.tracer.curve import Curve
from twin.studies.tracer.fitting import Baseline, CurveFit, Guess, fit_curve, part_to_fit
from twin.studies.tracer.outcome import Outcome, Quantity
from twin.studies.tracer.pulse import HALF_HEIGHT_WIDTH, check_signal, find_pulse, pulse_warnings, smoothed

# Bounds of the fitted spread. The number of tanks is 1 / spread², so they allow 1,100 tanks down to half of one.
_SPREAD_BOUNDS = (0.03, 1.4)
# The mean residence time may exceed volume / flow by this fraction, as an error of the flow meter. An assumption.
_METER_ERROR = 0.1
# A mean residence time under this fraction of volume / flow points to a wrong input. An assumption.
_MIN_ACTIVE_FRACTION = 0.3
# If the measured T10 is under this fraction of the fitted model's, a short circuit is likely. An assumption.
_SHORT_CIRCUIT_RATIO = 0.85
# How many series of simulated errors give the interval of T10. An assumption.
_REPEATS = 300
# The tail is cut off if less than this fraction of the tracer has passed when the record ends. An assumption.
_MIN_PASSED_AT_END = 0.95
# The front is cut off if more than this fraction has passed when the record starts. An assumption.
_MAX_PASSED_AT_START = 0.05
# A step that has completed less than this fraction of its rise is rejected, as its height is unknown. An assumption.
_MIN_STEP_COMPLETED = 0.75


def assess(
    curve: Curve, volume: float, flow: float, step: bool, baseline: Baseline, seed: int
) -> tuple[Outcome, CurveFit]:
    """Evaluate a test with a pulse of tracer, or with a ``step`` in the dose.

    ``volume`` is in m3 and ``flow`` in m3/h. The curve's times (s) count from the injection. A fault in the test
    withholds the lines for the plant file, whereas a poor fit only makes them more conservative.
    """
    nominal = 3600 * volume / flow  # the hydraulic residence time, s
    faults: list[str] = []
    if step:
        fit = _fit_step(curve, baseline, seed)
    else:
        fit, faults = _fit_pulse(curve, nominal, baseline, seed)
    tanks = fit.spread**-2
    t10, mean, t10_ratio = _measured_times(fit, step, not isinstance(baseline, str), seed)
    poor = bool(fit.poor or t10_ratio < _SHORT_CIRCUIT_RATIO)
    if not poor:
        mean = fit.travel
    faults += _cut_off_warnings(fit, step) + fit.doubts
    active_fraction = float(np.median(mean)) / nominal
    if active_fraction < _MIN_ACTIVE_FRACTION or np.quantile(mean, 0.05) > (1 + _METER_ERROR) * nominal:
        faults.append(
            f"The mean residence time is {100 * active_fraction:.0f} % of volume / flow, which is "
            f"{curve.span(nominal)}. Check both, the time of injection and the delay in the sample line."
        )
    doubts = [*faults, _poor_fit_warning(fit, t10_ratio)] if poor else list(faults)
    notes = [] if poor else [fit.verdict]
    notes += [*curve.notes, *fit.notes]
    lines = []
    if faults:
        doubts.append("No lines for the plant file are given until that is fixed.")
    else:
        has_dead_volume = np.quantile(mean, 0.95) < 0.97 * nominal or active_fraction < 0.9
        active = volume * active_fraction if has_dead_volume else volume
        baffling = t10 / (3600 * active / flow)
        lines = _plant_lines(active, baffling, tanks, poor)
        if active < volume:
            notes.append(
                f"The flow uses about {100 * active_fraction:.0f} % of the {volume:g} m3. The lines for the plant file "
                "count only that part."
            )
        notes.append(f"The lines for the plant file apply near {flow:g} m3/h, and use the lower end of T10.")
    quantities = {
        "t10": Quantity(t10 / 60, "min", "time by which 10 % of the water has left"),
        "mean_residence_time": Quantity(mean / 60, "min", f"volume / flow is {nominal / 60:.3g}"),
        "baffling": Quantity(t10 / nominal, "", "T10 / (volume / flow)"),
        "tanks": Quantity(tanks, "", "of the best fit, which is poor" if poor else "stirred tanks in series"),
        "baseline": Quantity(fit.baselines[:, 0], curve.unit, "before the tracer"),
    }
    kind = "step" if step else "pulse"
    title = f"Tanks in series fitted to the {kind} in {curve.column} of {curve.path.name}"
    return Outcome(kind, title, quantities, doubts, notes, lines), fit


def _measured_times(fit: CurveFit, step: bool, known_baseline: bool, seed: int) -> tuple[Floats, Floats, float]:
    """Draws of T10 and of the mean residence time (s) from the readings, and the measured T10 over the model's."""
    errors = fit.errors.simulate(fit.times, _REPEATS, np.random.default_rng(seed))
    t10, mean = _from_readings(fit, errors, step, known_baseline)
    t10_without_errors, _ = _from_readings(fit, np.zeros_like(errors[:40]), step, known_baseline)
    measured = float(np.median(t10_without_errors))
    modelled = np.median(fit.travel) * baffling_factor(float(np.median(fit.spread**-2)))
    t10 = t10 * min(1.0, measured / max(float(np.median(t10)), 1e-9))  # the added errors must not raise the estimate
    return t10, mean, float(measured / modelled)


def _poor_fit_warning(fit: CurveFit, t10_ratio: float) -> str:
    evidence = fit.verdict if fit.poor else f"T10 is {100 * (1 - t10_ratio):.0f} % shorter than in the fitted model."
    return (
        f"Tanks in series do not fit. {evidence} The likely cause is a short circuit or a dead zone. T10 comes from "
        "the readings, but no number of tanks describes this flow, and the twin can overstate inactivation."
    )


def _pulse_shape(times: Floats, mean: Floats, spread: Floats) -> Floats:
    return tanks_pulse(times, mean, spread**-2)


def _step_shape(times: Floats, mean: Floats, spread: Floats) -> Floats:
    return tanks_step(times, mean, spread**-2)


def _fit_pulse(curve: Curve, nominal: float, baseline: Baseline, seed: int) -> tuple[CurveFit, list[str]]:
    """Fit tanks in series to a pulse, and list the faults of its record. ``nominal`` is volume / flow (s)."""
    pulse = find_pulse(curve)
    if pulse.time < 0:
        raise curve.refusal(f"the peak at {curve.moment(pulse.time)} comes before the injection. Check --injected")
    part = part_to_fit(curve, pulse, "; if the tracer was dosed continuously, give --step")
    # The highest peak may be a short circuit, so also include the time in which the main flow should pass.
    start, stop = np.searchsorted(curve.times, [-nominal / 3, 4 * nominal])
    part = slice(min(part.start, start), max(part.stop, stop))
    # In a single tank the curve jumps at time 0. A reading that already shows the jump is moved to just after it.
    jumped = (curve.times == 0) & (curve.values > pulse.base + pulse.height / 2)
    curve = replace(curve, times=np.where(jumped, 1e-3, curve.times))
    # A rough starting value: the broader the pulse, the further its mean lies behind its peak.
    mean = pulse.time + pulse.width**2 / (2 * pulse.width + 5 * pulse.time)
    spread = float(np.clip(pulse.width / HALF_HEIGHT_WIDTH / mean, 0.04, 1))
    guess = Guess(mean, spread, _SPREAD_BOUNDS, pulse.base, pulse.height)
    fit = fit_curve(curve, part, _pulse_shape, guess, baseline, seed)
    return fit, pulse_warnings(curve, pulse, part)


def _fit_step(curve: Curve, baseline: Baseline, seed: int) -> CurveFit:
    """Fit tanks in series to a step up or down."""
    level = smoothed(curve.values)
    few = max(1, len(curve.values) // 30)  # readings that give the level at each end
    base = float(np.median(level[:few])) if isinstance(baseline, str) else baseline
    height = float(np.median(level[-few:])) - base
    check_signal(curve, float(np.ptp(level)))
    if abs(height) < 0.6 * np.ptp(level):
        raise curve.refusal(
            "the readings come back, as after a pulse. Leave out --step, or cut the file where dosing ends"
        )
    # In a normal distribution, 16 % and 84 % lie one standard deviation either side of the median.
    completed = (level - base) / height
    early, middle, late = (curve.times[np.argmax(completed >= share)] for share in (0.16, 0.5, 0.84))
    if middle <= 0:
        raise curve.refusal(f"the step at {curve.moment(middle)} comes before the injection. Check --injected")
    spread = float(np.clip((late - early) / 2 / middle, 0.04, 1))
    guess = Guess(middle, spread, _SPREAD_BOUNDS, base, height)
    part = slice(*np.searchsorted(curve.times, [-2 * middle, 10 * middle]))
    if part.stop - part.start < 10:
        raise curve.refusal("the step is too brief for these readings. Check --injected, or sample more often")
    fit = fit_curve(curve, part, _step_shape, guess, baseline, seed)
    if _passed(fit, fit.times[-1]) < _MIN_STEP_COMPLETED:
        raise curve.refusal("the record ends before the step levels off, so its height is unknown. Measure for longer")
    return fit


def _passed(fit: CurveFit, time: float) -> float:
    """The fraction of the tracer that has left by ``time`` (s), according to the fitted model."""
    return float(np.median(tanks_step(np.array([time]), fit.travel, fit.spread**-2)))


def _from_readings(fit: CurveFit, errors: Floats, step: bool, known_baseline: bool) -> tuple[Floats, Floats]:
    """T10 and the mean residence time (s) of the readings, once with each row of ``errors[repeats, times]`` added.

    Both come from the cumulative residence time distribution, which is the fitted model's plus the residuals. The
    model thus only interpolates between the readings and extrapolates the tail. Unless the baseline is known, it is
    set by the readings before the injection and, for a pulse, by the last ones too.
    """
    chosen = slice(len(errors))
    mean = fit.travel[chosen, None]
    tanks = fit.spread[chosen, None] ** -2
    residuals = (fit.observed + errors - fit.curves[chosen]) / fit.size[chosen, None]

    before = (fit.times <= 0) & (fit.times > -np.median(mean) / 3)
    after = fit.times >= 0
    times = fit.times[after]
    offset = residuals[:, before].mean(axis=1, keepdims=True) if before.any() and not known_baseline else 0.0
    correction = residuals[:, after] - offset
    final = correction[:, -max(2, len(times) // 10) :].mean(axis=1, keepdims=True)
    if not step:
        # A pulse gives the density of residence times, so its residuals must be integrated.
        drift = 0 if known_baseline else final * times / times[-1]
        correction = cumulative_trapezoid(correction - drift, times, initial=0)
        final = correction[:, -1:]

    model_end = float(np.median(mean * (1 + 6 / np.sqrt(tanks))))  # six standard deviations after the mean
    grid = np.linspace(0, max(times[-1], model_end), 800)
    on_grid = np.array([np.interp(grid, times, row, 0, end) for row, end in zip(correction, final[:, 0], strict=True)])
    cumulative = (tanks_step(grid, mean, tanks) + on_grid) / np.maximum(1 + final, 0.1)
    t10 = _time_below(grid, cumulative, 0.1)
    return t10, np.trapezoid(1 - np.clip(cumulative, 0, 1), grid)


def _time_below(grid: Floats, rows: Floats, level: float) -> Floats:
    """The time at which each row reaches ``level``. The rows are sorted first, as noise may cross it many times."""
    return np.array([np.interp(level, np.sort(row), grid) for row in rows])


def _cut_off_warnings(fit: CurveFit, step: bool) -> list[str]:
    """Warnings of a record that ends too early or starts too late."""
    found = []
    share = _passed(fit, fit.times[-1])
    if share < _MIN_PASSED_AT_END:
        about = f"about {100 * share:.0f} %"
        progress = f"the step is {about} complete" if step else f"{about} of the tracer has passed"
        found.append(
            f"The tail is cut off: when the record ends, {progress}. The rest is extrapolated by the model. "
            "Measure for three times volume / flow."
        )
    if _passed(fit, fit.times[0]) > _MAX_PASSED_AT_START:
        found.append("The front is cut off, so a short circuit would go unseen. Start measuring before the injection.")
    return found


def _plant_lines(volume: float, baffling: Floats, tanks: Floats, poor: bool) -> list[str]:
    """The lines that describe the contactor in the plant file, from its active ``volume`` (m3) and two sets of draws.

    The range of tanks covers the fit's 90 % interval, and extends down to the number of tanks that would give the
    measured baffling factor. After a ``poor`` fit, it does not exceed that number.
    """
    counts = np.arange(1, TANKS.highest + 1)
    factors = [baffling_factor(count) for count in counts]
    matching_low, matching_median = np.interp(np.quantile(baffling, [0.05, 0.5]), factors, counts)
    low, high = np.quantile(tanks, [0.05, 0.95])
    if poor:
        low = min(low, matching_low)
        high = min(high, matching_median)
    else:
        low = min(low, matching_median)
    fewest = int(np.clip(math.floor(low + 0.25), 1, TANKS.highest))
    most = int(np.clip(math.ceil(high - 0.25), 1, TANKS.highest))
    baffling_percent = min(max(math.floor(100 * np.quantile(baffling, 0.05)), 1), 100)
    rounded_volume = round(volume, 3 - math.floor(math.log10(volume)))  # to four significant digits
    return [
        f'volume = "{rounded_volume:g} m3"',
        f"tanks = {fewest}" if most <= fewest else f'tanks = "discrete({fewest}, {most})"',
        f"baffling = {baffling_percent / 100:g}",
    ]
