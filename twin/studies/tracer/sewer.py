"""Velocity and dispersion of a sewer reach, from one curve or two."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from twin.basics.arrays import Floats
from twin.inference.bias import whiten
from twin.models.dispersion import Values, response, taylor
from twin.studies.tracer.curve import Curve, on_one_clock
from twin.studies.tracer.fitting import Baseline, CurveFit, Search, fit_curve, fittable
from twin.studies.tracer.formulas import measured, usual_range
from twin.studies.tracer.outcome import Outcome, Quantity
from twin.studies.tracer.pulse import (
    HALF_HEIGHT_WIDTH,
    OPEN_END,
    Excess,
    Pulse,
    above_baseline,
    around,
    find_pulse,
    flaws,
    noise,
)

_POSSIBLE_VELOCITY = (0.01, 10.0)  # m/s
_REPEATS = 100


def from_one_curve(curve: Curve, length: float, baseline: Baseline, seed: int) -> tuple[Outcome, CurveFit]:
    """Taylor's solution. The curve's times count from the injection, ``length`` (m) upstream."""
    pulse = find_pulse(curve)
    part = fittable(curve, pulse)
    if pulse.time <= 0:
        raise curve.refusal(f"the peak at {curve.moment(pulse.time)} comes before the injection. Check --injected")
    _check_velocity(curve, length, pulse.time, "--injected")

    def shape(times: Floats, travel: Floats, spread: Floats) -> Floats:
        return taylor(times, length, *_coefficients(length, travel, spread))

    spread = min(pulse.width / HALF_HEIGHT_WIDTH / pulse.time, 1.0)
    search = Search(pulse.time, spread, (spread / 10, 10 * spread), pulse.base, pulse.height)
    fit = fit_curve(curve, part, shape, search, baseline, seed)
    title = f"Taylor's solution fitted to {curve.column} of {curve.path.name}, {length:g} m below the injection"
    return _outcome("taylor", title, fit, length, flaws(curve, pulse, part), {}), fit


def from_two_curves(
    upstream: Curve, downstream: Curve, length: float, baseline: Baseline, seed: int
) -> tuple[Outcome, CurveFit]:
    """Routing: the upstream curve, convolved with the response of the ``length`` (m) between the two probes."""
    curve = on_one_clock(upstream, downstream)
    above, below = find_pulse(upstream), find_pulse(curve)
    entering = above_baseline(upstream, above, fittable(upstream, above), None)
    if entering.cut:
        raise upstream.refusal(
            f"the record misses the pulse's {entering.cut}, and routing needs all of it. Fit the downstream curve alone"
        )
    part, delay = fittable(curve, below), below.time - above.time
    if delay <= 0:
        raise curve.refusal("its peak does not come after the upstream one. Swap the curves, or put both on one clock")
    _check_velocity(curve, length, delay, "the two clocks")
    deviation = below.width / HALF_HEIGHT_WIDTH
    step = min(deviation, delay) / 12
    lags = np.arange(max(delay - 7 * deviation, step), delay + 10 * deviation, step)[:1000]
    weights: dict[bytes, Floats] = {}

    def shape(times: Floats, travel: Floats, spread: Floats) -> Floats:
        if (key := times.tobytes()) not in weights:
            weights[key] = _lagged(entering, times, lags)
        return response(lags, length, *_coefficients(length, travel, spread)) @ weights[key]

    added = np.sqrt(max(below.width**2 - above.width**2, below.width**2 / 16)) / HALF_HEIGHT_WIDTH
    search = Search(delay, added / delay, (step / delay, 3 * deviation / delay), below.base, below.height)
    fit = fit_curve(curve, part, shape, search, baseline, seed)
    if np.quantile(fit.spread, 0.05) < 1.5 * search.spreads[0]:
        raise curve.refusal(
            "the pulse is hardly wider than upstream, so its dispersion cannot be told. "
            "Use a longer reach or a shorter pulse"
        )
    random, scale = np.random.default_rng(seed), 1.0 if upstream.unit == curve.unit else above.height / below.height
    kernel = response(lags, length, *_coefficients(length, np.median(fit.travel), np.median(fit.spread)))
    repeats = _remeasured(upstream, above, scale * fit.errors.simulate(entering.times, _REPEATS, random), random)
    fit = _widened(fit, np.array([kernel @ _lagged(each, fit.times, lags) for each in repeats]), random)
    more, doubts = {}, flaws(upstream, above, around(upstream, above)) + flaws(curve, below, part)
    if upstream.unit == curve.unit:
        more["recovery"] = Quantity(fit.size, "", "area downstream over upstream; inflow and losses lower it")
        if not 0.7 < np.median(fit.size) < 1.15:
            doubts.append(
                f"The downstream curve has {100 * np.median(fit.size):.0f} % of the upstream area. The flow changes "
                "along the reach, tracer is lost, or the probes are calibrated differently."
            )
    title = f"{upstream.column} of {upstream.path.name} routed over {length:g} m to {curve.column} of {curve.path.name}"
    return _outcome("routing", title, fit, length, doubts, more), fit


def _lagged(entering: Excess, times: Floats, lags: Floats) -> Floats:
    """The upstream curve's area ``[lags, times]`` within half a step of each lag before each time."""
    area = cumulative_trapezoid(entering.values, entering.times, initial=0)
    edges = np.append(lags, 2 * lags[-1] - lags[-2]) - (lags[1] - lags[0]) / 2
    return -np.diff(np.interp(times - edges[:, None], entering.times, area), axis=0)


def _remeasured(upstream: Curve, pulse: Pulse, errors: Floats, random: np.random.Generator) -> list[Excess]:
    """The upstream pulse as it might have been read: with the downstream probe's errors, and any more noise it has."""
    part = around(upstream, pulse)
    near = replace(upstream, times=upstream.times[part], values=upstream.values[part])
    more = np.sqrt(max(noise(near.values) ** 2 - noise(errors) ** 2, 0))
    readings = near.values + errors + random.normal(0, more, errors.shape)
    return [above_baseline(replace(near, values=row), pulse, slice(None), None) for row in readings]


def _widened(fit: CurveFit, shapes: Floats, random: np.random.Generator) -> CurveFit:
    """The fit takes its input as exact. This adds how far it would move, to first order, were the shapes these."""
    travel, spread = np.median(fit.travel), np.median(fit.spread)
    nudged = 1 + 1e-5 * np.eye(3)
    later, wider, central = fit.shape(fit.times, travel * nudged[:, :1], spread * nudged[:, 1:2])
    slopes = [(later - central) / 1e-5, (wider - central) / 1e-5, central, np.ones_like(central), fit.times / travel]
    alpha, tau = float(np.median(fit.errors.alpha)), float(np.median(fit.errors.tau))
    white = whiten(fit.times, np.vstack([slopes, shapes - shapes.mean(axis=0)]), 1.0, alpha, tau)
    moves = np.linalg.lstsq(white[: len(slopes)].T, white[len(slopes) :].T)[0]
    factors = np.exp(moves[:3, random.integers(len(shapes), size=len(fit.travel))])
    return replace(fit, travel=fit.travel * factors[0], spread=fit.spread * factors[1], size=fit.size * factors[2])


def _coefficients(length: float, travel: Values, spread: Values) -> tuple[Floats, Floats]:
    """Velocity and dispersion; the travel time's variance is 2 K L / u³."""
    return np.asarray(length / travel), np.asarray((spread * length) ** 2 / (2 * travel))


def _check_velocity(curve: Curve, length: float, travel: float, clock: str) -> None:
    if not _POSSIBLE_VELOCITY[0] <= length / travel <= _POSSIBLE_VELOCITY[1]:
        raise curve.refusal(
            f"{length:g} m in {curve.span(travel)} is {length / travel:.2g} m/s, which no sewer does. Check --length, "
            f"the unit of time and {clock}"
        )


def _outcome(
    method: str, title: str, fit: CurveFit, length: float, doubts: list[str], more: dict[str, Quantity]
) -> Outcome:
    curve, (velocity, dispersion) = fit.curve, _coefficients(length, fit.travel, fit.spread)
    tracer = np.median(fit.curves - fit.baselines, axis=0)
    for end, name in ((0, "front"), (-1, "tail")):
        if (share := tracer[end] / tracer.max()) > OPEN_END:
            doubts.append(
                f"The {name} is cut off, at {100 * share:.0f} % of the peak. The model supplies the rest, and the "
                "dispersion is too low if the real curve is broader there."
            )
    if (gap := np.abs(np.diff(tracer)).max() / tracer.max()) > 0.8:
        doubts.append(f"The curve changes by {100 * gap:.0f} % of its height between two readings. Sample more often.")
    if fit.poor:
        doubts.append(
            f"The model does not fit. {fit.verdict} Dead zones, a second path, unsteady flow or a shifting baseline do "
            "this. The dispersion describes the main peak at best, and its interval can miss."
        )
    if not measured().min() / 2 < np.median(dispersion) < 2 * measured().max():
        doubts.append("The dispersion is far outside what dry-weather sewers show. Check the length and the clock.")
    quantities = {
        "velocity": Quantity(velocity, "m/s", "mean over the reach"),
        "dispersion": Quantity(dispersion, "m2/s", "longitudinal dispersion coefficient"),
        "travel_time": Quantity(fit.travel / 60, "min", "length over velocity"),
        "baseline": Quantity(fit.baselines[:, np.argmax(tracer)], curve.unit, "under the peak"),
    }
    exact = "Length and clocks are taken as exact: 1 % more length is 1 % more velocity and 2 % more dispersion."
    notes = [*([] if fit.poor else [fit.verdict]), exact, usual_range(), *curve.notes, *fit.notes]
    return Outcome(method, title, quantities | more, doubts + fit.doubts, notes)
