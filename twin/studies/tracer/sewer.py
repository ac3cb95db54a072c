"""The velocity and dispersion coefficient of a sewer reach, from one tracer curve or two (Rieckermann et al.)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from twin.basics.arrays import Floats
from twin.inference.bias import whiten
from twin.models.dispersion import Values, response, taylor
from twin.studies.tracer.curve import Curve, on_one_clock
from twin.studies.tracer.fitting import Baseline, CurveFit, Guess, fit_curve, part_to_fit
from twin.studies.tracer.formulas import measured, usual_range
from twin.studies.tracer.outcome import Outcome, Quantity
from twin.studies.tracer.pulse import (
    CUT_OFF_FRACTION,
    HALF_HEIGHT_WIDTH,
    Excess,
    Pulse,
    above_baseline,
    around,
    find_pulse,
    noise,
    pulse_warnings,
)

# A velocity outside this range (m/s) points to a wrong length, unit or clock. An assumption.
_POSSIBLE_VELOCITY = (0.01, 10.0)
# How many simulated measurements of the upstream curve are used to propagate its errors. An assumption.
_REPEATS = 100
# A recovery of tracer outside this range gets a warning. An assumption.
_USUAL_RECOVERY = (0.7, 1.15)


def from_one_curve(curve: Curve, length: float, baseline: Baseline, seed: int) -> tuple[Outcome, CurveFit]:
    """Fit Taylor's solution for an instantaneous injection (Rieckermann et al., eq. 3).

    The injection was ``length`` (m) upstream, and the curve's times (s) count from it.
    """
    pulse = find_pulse(curve)
    part = part_to_fit(curve, pulse)
    if pulse.time <= 0:
        raise curve.refusal(f"the peak at {curve.moment(pulse.time)} comes before the injection. Check --injected")
    _check_velocity(curve, length, pulse.time, "--injected")

    def shape(times: Floats, travel: Floats, spread: Floats) -> Floats:
        return taylor(times, length, *_coefficients(length, travel, spread))

    spread = min(pulse.width / HALF_HEIGHT_WIDTH / pulse.time, 1.0)
    guess = Guess(pulse.time, spread, (spread / 10, 10 * spread), pulse.base, pulse.height)
    fit = fit_curve(curve, part, shape, guess, baseline, seed)
    title = f"Taylor's solution fitted to {curve.column} of {curve.path.name}, {length:g} m below the injection"
    return _outcome("taylor", title, fit, length, pulse_warnings(curve, pulse, part), {}), fit


def from_two_curves(
    upstream: Curve, downstream: Curve, length: float, baseline: Baseline, seed: int
) -> tuple[Outcome, CurveFit]:
    """Fit the downstream curve by routing the upstream one through the reach (Rieckermann et al., eq. 2).

    The upstream curve is convolved with the impulse response of the ``length`` (m) between the two probes.
    """
    curve = on_one_clock(upstream, downstream)
    above = find_pulse(upstream)
    below = find_pulse(curve)
    entering = above_baseline(upstream, above, part_to_fit(upstream, above), None)
    if entering.cut:
        raise upstream.refusal(
            f"the record misses the pulse's {entering.cut}, and routing needs all of it. Fit the downstream curve alone"
        )
    part = part_to_fit(curve, below)
    delay = below.time - above.time
    if delay <= 0:
        raise curve.refusal("its peak does not come after the upstream one. Swap the curves, or put both on one clock")
    _check_velocity(curve, length, delay, "the two clocks")

    # The impulse response is no wider than the downstream pulse, so this grid of lags (s) covers it.
    deviation = below.width / HALF_HEIGHT_WIDTH
    step = min(deviation, delay) / 12
    lags = np.arange(max(delay - 7 * deviation, step), delay + 10 * deviation, step)[:1000]
    lagged_areas: dict[bytes, Floats] = {}  # a cache, because the sampler asks for the same times at every step

    def shape(times: Floats, travel: Floats, spread: Floats) -> Floats:
        key = times.tobytes()
        if key not in lagged_areas:
            lagged_areas[key] = _lagged(entering, times, lags)
        return response(lags, length, *_coefficients(length, travel, spread)) @ lagged_areas[key]

    # Variances add under convolution, so the reach has added the difference between those of the two pulses.
    added = np.sqrt(max(below.width**2 - above.width**2, below.width**2 / 16)) / HALF_HEIGHT_WIDTH
    guess = Guess(delay, added / delay, (step / delay, 3 * deviation / delay), below.base, below.height)
    fit = fit_curve(curve, part, shape, guess, baseline, seed)
    if np.quantile(fit.spread, 0.05) < 1.5 * guess.spread_bounds[0]:
        raise curve.refusal(
            "the pulse is hardly wider than upstream, so its dispersion cannot be determined. "
            "Use a longer reach or a shorter pulse"
        )

    # The upstream probe is assumed to have errors like those fitted for the downstream one.
    random = np.random.default_rng(seed)
    same_unit = upstream.unit == curve.unit
    scale = 1.0 if same_unit else above.height / below.height
    errors = scale * fit.errors.simulate(entering.times, _REPEATS, random)
    repeats = _perturbed_upstream(upstream, above, errors, random)
    kernel = response(lags, length, *_coefficients(length, np.median(fit.travel), np.median(fit.spread)))
    routed = np.array([kernel @ _lagged(repeat, fit.times, lags) for repeat in repeats])
    fit = _with_upstream_uncertainty(fit, routed, random)

    doubts = pulse_warnings(upstream, above, around(upstream, above)) + pulse_warnings(curve, below, part)
    more = {}
    if same_unit:
        more["recovery"] = Quantity(fit.size, "", "downstream area / upstream area; inflow and losses lower it")
        if not _USUAL_RECOVERY[0] < np.median(fit.size) < _USUAL_RECOVERY[1]:
            doubts.append(
                f"The downstream curve has {100 * np.median(fit.size):.0f} % of the upstream area. The flow changes "
                "along the reach, tracer is lost, or the probes are calibrated differently."
            )
    title = f"{upstream.column} of {upstream.path.name} routed over {length:g} m to {curve.column} of {curve.path.name}"
    return _outcome("routing", title, fit, length, doubts, more), fit


def _lagged(entering: Excess, times: Floats, lags: Floats) -> Floats:
    """The matrix ``[lags, times]`` of the discrete convolution with the upstream curve.

    Each entry is the area under that curve in one step of the lag grid, centred on the time minus the lag.
    """
    area = cumulative_trapezoid(entering.values, entering.times, initial=0)
    edges = np.append(lags, 2 * lags[-1] - lags[-2]) - (lags[1] - lags[0]) / 2
    return -np.diff(np.interp(times - edges[:, None], entering.times, area), axis=0)


def _perturbed_upstream(upstream: Curve, pulse: Pulse, errors: Floats, random: np.random.Generator) -> list[Excess]:
    """Simulate repeated measurements of the upstream pulse, one for each row of ``errors``.

    If the upstream readings are noisier than ``errors``, white noise is added to make up the difference.
    """
    part = around(upstream, pulse)
    near = replace(upstream, times=upstream.times[part], values=upstream.values[part])
    extra_noise = np.sqrt(max(noise(near.values) ** 2 - noise(errors) ** 2, 0))
    readings = near.values + errors + random.normal(0, extra_noise, errors.shape)
    return [above_baseline(replace(near, values=row), pulse, slice(None), None) for row in readings]


def _with_upstream_uncertainty(fit: CurveFit, shapes: Floats, random: np.random.Generator) -> CurveFit:
    """Widen the posterior for the errors of the upstream curve, which the fit has taken as exact.

    ``shapes[repeats, times]`` are perturbed upstream curves after routing. Linearised generalised least squares gives
    the relative shift in travel time, spread and size that each would cause. Each draw gets one shift at random.
    """
    travel = np.median(fit.travel)
    spread = np.median(fit.spread)
    nudged = 1 + 1e-5 * np.eye(3)
    later, wider, central = fit.shape(fit.times, travel * nudged[:, :1], spread * nudged[:, 1:2])
    # The sensitivities to the logarithms of travel time, spread and size, and to the baseline's level and slope.
    slopes = [(later - central) / 1e-5, (wider - central) / 1e-5, central, np.ones_like(central), fit.times / travel]
    alpha = float(np.median(fit.errors.alpha))
    tau = float(np.median(fit.errors.tau))
    white = whiten(fit.times, np.vstack([slopes, shapes - shapes.mean(axis=0)]), 1.0, alpha, tau)
    shifts = np.linalg.lstsq(white[: len(slopes)].T, white[len(slopes) :].T)[0]
    chosen = random.integers(len(shapes), size=len(fit.travel))
    factors = np.exp(shifts[:3, chosen])
    return replace(fit, travel=fit.travel * factors[0], spread=fit.spread * factors[1], size=fit.size * factors[2])


def _coefficients(length: float, travel: Values, spread: Values) -> tuple[Floats, Floats]:
    """The velocity u (m/s) and the dispersion coefficient K (m2/s), from a travel time (s) and its relative spread.

    Over a length L (m), the travel time has the mean L / u and the variance 2 K L / u³.
    """
    return np.asarray(length / travel), np.asarray((spread * length) ** 2 / (2 * travel))


def _check_velocity(curve: Curve, length: float, travel: float, clock: str) -> None:
    if not _POSSIBLE_VELOCITY[0] <= length / travel <= _POSSIBLE_VELOCITY[1]:
        raise curve.refusal(
            f"{length:g} m in {curve.span(travel)} is {length / travel:.2g} m/s, which is implausible for a sewer. "
            f"Check --length, the unit of time and {clock}"
        )


def _outcome(
    method: str, title: str, fit: CurveFit, length: float, doubts: list[str], more: dict[str, Quantity]
) -> Outcome:
    """Assemble the result, adding the warnings common to both methods to ``doubts``, and ``more`` quantities."""
    curve = fit.curve
    velocity, dispersion = _coefficients(length, fit.travel, fit.spread)
    tracer = np.median(fit.curves - fit.baselines, axis=0)
    for end, name in ((0, "front"), (-1, "tail")):
        share = tracer[end] / tracer.max()
        if share > CUT_OFF_FRACTION:
            doubts.append(
                f"The {name} is cut off, at {100 * share:.0f} % of the peak. The model supplies the rest, and the "
                "dispersion is too low if the real curve is broader there."
            )
    jump = np.abs(np.diff(tracer)).max() / tracer.max()
    if jump > 0.8:
        doubts.append(f"The curve changes by {100 * jump:.0f} % of its height between two readings. Sample more often.")
    if fit.poor:
        doubts.append(
            f"The model does not fit. {fit.verdict} Possible causes are dead zones, a second path, unsteady flow and a "
            "shifting baseline. The dispersion describes the main peak at best, and its interval may miss the truth."
        )
    if not measured().min() / 2 < np.median(dispersion) < 2 * measured().max():
        doubts.append("The dispersion is far outside what dry-weather sewers show. Check the length and the clock.")
    quantities = {
        "velocity": Quantity(velocity, "m/s", "mean over the reach"),
        "dispersion": Quantity(dispersion, "m2/s", "longitudinal dispersion coefficient"),
        "travel_time": Quantity(fit.travel / 60, "min", "length / velocity"),
        "baseline": Quantity(fit.baselines[:, np.argmax(tracer)], curve.unit, "under the peak"),
    }
    exact = "Length and clocks are taken as exact: 1 % more length is 1 % more velocity and 2 % more dispersion."
    notes = [] if fit.poor else [fit.verdict]
    notes += [exact, usual_range(), *curve.notes, *fit.notes]
    return Outcome(method, title, quantities | more, doubts + fit.doubts, notes)
