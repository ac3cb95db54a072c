"""T10 and the number of stirred tanks of a contactor, from a pulse or a step at its inlet."""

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
from twin.studies.tracer.fitting import Baseline, CurveFit, Search, fit_curve, fittable
from twin.studies.tracer.outcome import Outcome, Quantity
from twin.studies.tracer.pulse import HALF_HEIGHT_WIDTH, check_signal, find_pulse, flaws, smoothed

_SPREADS = (0.03, 1.4)  # 1,100 tanks to half of one
_METER_ERROR = 0.1  # by which a mean residence time may exceed volume over flow
_EARLY = 0.85  # the readings' T10 over the model's, below which a short circuit is likely
_REPEATS = 300
_LEAST_PASSED = 0.95
_LEAST_RISEN = 0.75
_MOST_MISSED = 0.05


def assess(
    curve: Curve, volume: float, flow: float, step: bool, baseline: Baseline, seed: int
) -> tuple[Outcome, CurveFit]:
    """``volume`` is in m3 and ``flow`` in m3/h; the curve's times count from the injection."""
    nominal = 3600 * volume / flow
    fit, faults = (_fit_step(curve, baseline, seed), []) if step else _fit_pulse(curve, nominal, baseline, seed)
    tanks, known = fit.spread**-2, not isinstance(baseline, str)
    errors = fit.errors.simulate(fit.times, _REPEATS, np.random.default_rng(seed))
    t10, mean = _from_readings(fit, errors, step, known)
    seen = float(np.median(_from_readings(fit, np.zeros_like(errors[:40]), step, known)[0]))
    early = seen / (np.median(fit.travel) * baffling_factor(float(np.median(tanks))))
    t10 = t10 * min(1.0, seen / max(float(np.median(t10)), 1e-9))  # the added errors must not raise the estimate
    poor = bool(fit.poor or early < _EARLY)
    mean = mean if poor else fit.travel
    faults += _gaps(fit, step) + fit.doubts
    ratio = float(np.median(mean)) / nominal
    if ratio < 0.3 or np.quantile(mean, 0.05) > (1 + _METER_ERROR) * nominal:
        faults.append(
            f"The mean residence time is {100 * ratio:.0f} % of volume over flow, {curve.span(nominal)}. Check both, "
            "the time of injection and the delay in the sample line."
        )
    doubts, lines = list(faults), list[str]()
    notes = [*([] if poor else [fit.verdict]), *curve.notes, *fit.notes]
    if poor:
        sign = fit.verdict if fit.poor else f"The first tenth arrives {100 * (1 - early):.0f} % sooner than they allow."
        doubts.append(
            f"Tanks in series do not fit. {sign} A short circuit or a dead zone does this. T10 comes from the "
            "readings, but no number of tanks describes this flow, and the twin can overstate inactivation."
        )
    if faults:
        doubts.append("No lines for the plant file are given until that is mended.")
    else:
        active = volume * ratio if np.quantile(mean, 0.95) < 0.97 * nominal or ratio < 0.9 else volume
        lines = _plant_lines(active, t10 / (3600 * active / flow), tanks, poor)
        if active < volume:
            notes.append(
                f"The flow uses about {100 * ratio:.0f} % of the {volume:g} m3; the lines count only that part."
            )
        notes.append(f"The lines hold near {flow:g} m3/h, and take the low end of T10.")
    quantities = {
        "t10": Quantity(t10 / 60, "min", "by when a tenth of the water has left"),
        "mean_residence_time": Quantity(mean / 60, "min", f"volume over flow is {nominal / 60:.3g}"),
        "baffling": Quantity(t10 / nominal, "", "T10 over (volume over flow)"),
        "tanks": Quantity(tanks, "", "of the best fit, which is poor" if poor else "stirred tanks in series"),
        "baseline": Quantity(fit.baselines[:, 0], curve.unit, "before the tracer"),
    }
    kind = "step" if step else "pulse"
    title = f"Tanks in series fitted to the {kind} in {curve.column} of {curve.path.name}"
    return Outcome(kind, title, quantities, doubts, notes, lines), fit


def _fit_pulse(curve: Curve, nominal: float, baseline: Baseline, seed: int) -> tuple[CurveFit, list[str]]:
    pulse = find_pulse(curve)
    if pulse.time < 0:
        raise curve.refusal(f"the peak at {curve.moment(pulse.time)} comes before the injection. Check --injected")
    part = fittable(curve, pulse, "; if the tracer was dosed without a stop, give --step")
    start, stop = np.searchsorted(curve.times, [-nominal / 3, 4 * nominal])  # the highest peak may be a short circuit
    part = slice(min(part.start, start), max(part.stop, stop))
    # In a single tank the curve jumps at time 0, and a reading at that instant may show either side.
    jumped = (curve.times == 0) & (curve.values > pulse.base + pulse.height / 2)
    curve = replace(curve, times=np.where(jumped, 1e-3, curve.times))
    mean = pulse.time + pulse.width**2 / (2 * pulse.width + 5 * pulse.time)
    search = Search(
        mean, float(np.clip(pulse.width / HALF_HEIGHT_WIDTH / mean, 0.04, 1)), _SPREADS, pulse.base, pulse.height
    )
    fit = fit_curve(
        curve, part, lambda times, mean, spread: tanks_pulse(times, mean, spread**-2), search, baseline, seed
    )
    return fit, flaws(curve, pulse, part)


def _fit_step(curve: Curve, baseline: Baseline, seed: int) -> CurveFit:
    """A step up or down."""
    level, few = smoothed(curve.values), max(1, len(curve.values) // 30)
    base = float(np.median(level[:few])) if isinstance(baseline, str) else baseline
    height = float(np.median(level[-few:])) - base
    check_signal(curve, float(np.ptp(level)))
    if abs(height) < 0.6 * np.ptp(level):
        raise curve.refusal(
            "the readings come back, as after a pulse. Leave out --step, or cut the file where dosing ends"
        )
    early, middle, late = (curve.times[np.argmax((level - base) / height >= share)] for share in (0.16, 0.5, 0.84))
    if middle <= 0:
        raise curve.refusal(f"the step at {curve.moment(middle)} comes before the injection. Check --injected")
    search = Search(middle, float(np.clip((late - early) / 2 / middle, 0.04, 1)), _SPREADS, base, height)
    part = slice(*np.searchsorted(curve.times, [-2 * middle, 10 * middle]))
    if part.stop - part.start < 10:
        raise curve.refusal("the step is too brief for these readings. Check --injected, or sample more often")
    fit = fit_curve(
        curve, part, lambda times, mean, spread: tanks_step(times, mean, spread**-2), search, baseline, seed
    )
    if _passed(fit, fit.times[-1]) < _LEAST_RISEN:
        raise curve.refusal("the record ends before the step levels off, so its height is unknown. Measure for longer")
    return fit


def _passed(fit: CurveFit, time: float) -> float:
    return float(np.median(tanks_step(np.array([time]), fit.travel, fit.spread**-2)))


def _from_readings(fit: CurveFit, errors: Floats, step: bool, known_baseline: bool) -> tuple[Floats, Floats]:
    """T10 and the mean residence time of the readings plus each row of ``errors``.

    Tanks in series smooth a short circuit away, so the residuals are put back: the model only bridges the readings
    and continues them. The baseline is pinned to the readings before the injection, and after a pulse to the last.
    """
    chosen = slice(len(errors))
    mean, tanks, size = fit.travel[chosen, None], fit.spread[chosen, None] ** -2, fit.size[chosen, None]
    residuals = (fit.observed + errors - fit.curves[chosen]) / size
    before, after = (fit.times <= 0) & (fit.times > -np.median(mean) / 3), fit.times >= 0
    times = fit.times[after]
    first = residuals[:, before].mean(axis=1, keepdims=True) if before.any() and not known_baseline else 0.0
    extra = residuals[:, after] - first
    final = extra[:, -max(2, len(times) // 10) :].mean(axis=1, keepdims=True)
    if not step:
        extra = cumulative_trapezoid(extra - (0 if known_baseline else final * times / times[-1]), times, initial=0)
        final = extra[:, -1:]
    grid = np.linspace(0, max(times[-1], float(np.median(mean * (1 + 6 / np.sqrt(tanks))))), 800)
    extra = np.array([np.interp(grid, times, row, 0, end) for row, end in zip(extra, final[:, 0], strict=True)])
    left = (tanks_step(grid, mean, tanks) + extra) / np.maximum(1 + final, 0.1)
    return _time_below(grid, left, 0.1), np.trapezoid(1 - np.clip(left, 0, 1), grid)


def _time_below(grid: Floats, rows: Floats, level: float) -> Floats:
    """When each row reaches the level, were its values in rising order: noise may cross it many times."""
    return np.array([np.interp(level, np.sort(row), grid) for row in rows])


def _gaps(fit: CurveFit, step: bool) -> list[str]:
    found = []
    if (share := _passed(fit, fit.times[-1])) < _LEAST_PASSED:
        seen = "the step has made about {:.0f} % of its way" if step else "about {:.0f} % of the tracer has passed"
        found.append(
            f"The tail is cut off: when the record ends, {seen.format(100 * share)}. The rest is the model's guess. "
            "Measure for three times volume over flow."
        )
    if _passed(fit, fit.times[0]) > _MOST_MISSED:
        found.append("The front is cut off, so a short circuit would go unseen. Start measuring before the injection.")
    return found


def _plant_lines(volume: float, baffling: Floats, tanks: Floats, poor: bool) -> list[str]:
    """The tanks reach down to the number that has the measured T10; after a poor fit they do not go beyond it."""
    counts = np.arange(1, TANKS.highest + 1)
    matching = np.interp(np.quantile(baffling, [0.05, 0.5]), [baffling_factor(count) for count in counts], counts)
    low, high = np.quantile(tanks, [0.05, 0.95])
    low, high = (min(low, matching[0]), min(high, matching[1])) if poor else (min(low, matching[1]), high)
    fewest, most = (int(np.clip(count, 1, TANKS.highest)) for count in (math.floor(low + 0.25), math.ceil(high - 0.25)))
    share = min(max(math.floor(100 * np.quantile(baffling, 0.05)), 1), 100) / 100
    return [
        f'volume = "{round(volume, 3 - math.floor(math.log10(volume))):g} m3"',
        f"tanks = {fewest}" if most <= fewest else f'tanks = "discrete({fewest}, {most})"',
        f"baffling = {share:g}",
    ]
