"""The dispersion formulas against 60 sewer experiments, and how often the tracer fits' 90 % intervals hold the truth.

Usage: tracer_accuracy.py [CURVES [WORD]]

The curves are simulated. WORD chooses the cases whose name holds it.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from connectors.errors import InputError
from tests import tracer_curves
from twin.studies.tracer import formulas
from twin.studies.tracer.contactor import assess
from twin.studies.tracer.curve import Curve, Stamp
from twin.studies.tracer.sewer import from_one_curve, from_two_curves


def compare_formulas() -> None:
    groups = {"uniform": True, "others": False, "all": None}
    for label, uniform in groups.items():
        count = sum(uniform in (None, reach.uniform) for reach, _ in formulas.experiments())
        print(f"{label} ({count}): within a factor of 2, median of predicted over measured")
        for name, record in formulas.records(uniform).items():
            print(f"  {name:10} {100 * record.within_two:3.0f} % {record.ratio:6.2f}")
        chosen = np.array([value for reach, value in formulas.experiments() if uniform in (None, reach.uniform)])
        ratios = np.median(formulas.measured()) / chosen
        print(f"  {'the median':10} {100 * np.mean(np.abs(np.log2(ratios)) <= 1):3.0f} % {np.median(ratios):6.2f}")


def measured(times: np.ndarray, signal: np.ndarray, seed: int, wander: float, memory: float) -> Curve:
    values = 2 + signal / signal.max() + tracer_curves.errors(times, seed, 0.01, wander, memory)
    return Curve(Path("simulated"), "tracer", times, values, "mg/L", "s", Stamp("", times[0]), [])


def sewer(seed: int, two: bool = False, wander: float = 0.0, end: float = 12.0, dead_zone: float = 0.0):
    """The record ends ``end`` standard deviations after the peak. A dead zone adds to the truth that moments give."""
    random = np.random.default_rng([1, seed])
    length, velocity, dispersion = np.exp(random.uniform(np.log([400, 0.3, 0.05]), np.log([2000, 1.0, 0.36])))
    deviation, curves = np.sqrt(2 * dispersion * length / velocity**3), []
    for index, (place, last) in enumerate([(length, end), (length / 4, 12)]):
        times = place / velocity + np.sqrt(place / length) * deviation * np.arange(-8, last, 0.1)
        times = times[times > 0]
        signal = tracer_curves.sewer(
            times, place, velocity, dispersion, dead_zone * deviation * velocity / length, 0.5 / deviation
        )
        curves.append(
            measured(times, signal + 0.05 * (times - times[0]) / np.ptp(times), 2 * seed + index, wander, deviation)
        )
    truth = {"velocity": velocity, "dispersion": dispersion}
    if two:
        upstream = curves[1].counted_from(curves[1].first)
        upstream = replace(upstream, values=2 * upstream.values)  # a quarter of the way down it is twice as high
        return from_two_curves(upstream, curves[0], 0.75 * length, "linear", seed)[0], truth
    return from_one_curve(curves[0], length, "linear", seed)[0], truth


def contactor(
    seed: int, step: bool = False, wander: float = 0.0, end: float = 4.0, bypass: float = 0.0, every: float = 0.04
):
    """The record ends after ``end`` residence times. The share ``bypass`` takes a path four times as fast."""
    count, mean = int(np.random.default_rng([2, seed]).integers(3, 16)), 1800.0
    times = mean * np.arange(-0.32, 4, every)
    main = mean / (1 - 0.75 * bypass)

    def responses(times: np.ndarray) -> np.ndarray:
        slow, fast = (np.array(tracer_curves.tanks(times, each, count)) for each in (main, main / 4))
        return (1 - bypass) * slow + bypass * fast

    fine, seen = np.linspace(0, mean, 200), times <= end * mean
    truth = {"t10": np.interp(0.1, responses(fine)[1], fine) / 60, "tanks": count}
    curve = measured(times[seen], responses(times)[int(step)][seen], seed, wander, mean / 3)
    return assess(curve, 500, 1000, step, "constant", seed)[0], truth


CASES = {
    "one curve": sewer,
    "one curve, wandering": partial(sewer, wander=0.02),
    "one curve, cut": partial(sewer, end=1.5),
    "one curve, dead zone": partial(sewer, dead_zone=0.6),
    "two curves": partial(sewer, two=True),
    "two curves, wandering": partial(sewer, two=True, wander=0.02),
    "pulse": contactor,
    "pulse, wandering": partial(contactor, wander=0.02),
    "pulse, 22 samples": partial(contactor, every=0.2),
    "pulse, cut": partial(contactor, end=1.4),
    "pulse, short circuit": partial(contactor, bypass=0.12),
    "step": partial(contactor, step=True),
    "step, wandering": partial(contactor, step=True, wander=0.02),
    "step, short circuit": partial(contactor, step=True, bypass=0.12),
}


def cover(name: str, count: int) -> None:
    rows, warned, names = [], [], []
    for seed in range(count):
        try:
            outcome, truth = CASES[name](seed)
        except InputError:
            continue
        names = list(truth)
        rows.append([outcome.quantities[each].quantiles / value for each, value in truth.items()])
        warned.append(bool(outcome.doubts))
    low, middle, high = np.reshape(rows, (len(rows), len(names), 3)).T
    held, errors = ((low <= 1) & (high >= 1)).mean(axis=1), np.median(np.abs(middle - 1), axis=1)
    scores = [f"{each} {share:4.0%} ({error:.2%})" for each, share, error in zip(names, held, errors, strict=True)]
    print(f"{name:22} {'  '.join(scores)}  warned {sum(warned)}  refused {count - len(rows)}", flush=True)


if __name__ == "__main__":
    compare_formulas()
    count = int(sys.argv[1]) if sys.argv[1:] else 30
    print(f"{count} curves a case: in the 90 % interval (median error)")
    for name in CASES:
        if "".join(sys.argv[2:]) in name:
            cover(name, count)
