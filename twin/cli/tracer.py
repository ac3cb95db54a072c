"""``twin tracer``: evaluate tracer tests in sewers and contactors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from connectors.errors import InputError
from connectors.files.writing import replacing_file
from twin.cli import curve_options, options, terminal, values
from twin.cli.values import Amount

if TYPE_CHECKING:
    from twin.studies.tracer.arrival import Arrival
    from twin.studies.tracer.curve import Curve
    from twin.studies.tracer.fitting import Baseline, CurveFit
    from twin.studies.tracer.outcome import Outcome

    Analysis = tuple[Outcome, CurveFit | Arrival]

_injected = click.option(
    "--injected",
    metavar="TIME",
    help="Time of the injection, on the file's clock.  [default: 0; required if the file has clock times]",
)
_BASELINE = "linear, constant, or the known reading without tracer."


@dataclass(frozen=True)
class _Source:
    """Where to read a curve: its file, and the options ``--column`` and ``--time-unit``."""

    file: Path
    column: str | None
    time_unit: str | None

    def read(self) -> Curve:
        from twin.studies.tracer.curve import read_curve

        return read_curve(self.file, self.column, self.time_unit)


def _curve_command(analyse: Callable[..., Analysis]) -> Callable[..., None]:
    """Turn an analysis into a command that takes a FILE with its options, and prints and plots the result."""

    @click.argument("file", type=options.PATH)
    @curve_options.column
    @curve_options.time_unit
    @curve_options.plot
    @curve_options.no_plot
    @options.seed
    @options.as_json
    @wraps(analyse)
    def command(
        file: Path,
        column: str | None,
        time_unit: str | None,
        plot: Path | None,
        no_plot: bool,
        as_json: bool,
        **analysis_options: Any,
    ) -> None:
        outcome, plotted = analyse(_Source(file, column, time_unit), **analysis_options)
        terminal.result(as_json, outcome.as_json(), [outcome.as_text()])

        def drawing(path: Path) -> None:
            from twin.studies.tracer.figure import draw

            draw(outcome, plotted, path)

        curve_options.draw(drawing, f"{file.stem}-{outcome.method}", plot, no_plot, as_json)

    return command


@click.group()
def tracer() -> None:
    """Evaluate tracer tests in sewers and contactors.

    These commands need no plant file. All but formulas read a measured curve from a table of times and readings.
    """


@tracer.command()
@click.option(
    "--length", required=True, type=Amount("m"), help="Distance from the injection, or from the upstream probe (m)."
)
@_injected
@click.option(
    "--upstream", metavar="FILE", type=options.PATH, help="The curve of a second probe upstream, on the same clock."
)
@click.option(
    "--upstream-column", metavar="NAME", help="Column of the upstream curve, in the --upstream file or else in FILE."
)
@click.option("--baseline", default="linear", show_default=True, metavar="X", help=f"The baseline: {_BASELINE}")
@_curve_command
def sewer(
    source: _Source,
    length: float,
    injected: str | None,
    upstream: Path | None,
    upstream_column: str | None,
    baseline: str,
    seed: int,
) -> Analysis:
    """Find the velocity and dispersion coefficient of a sewer reach.

    FILE has a column of times and a column of concentrations or conductivities, measured downstream of the injection.
    With a second curve from an upstream probe, the result is for the reach between the two probes.
    """
    from twin.studies.tracer.curve import since_injection
    from twin.studies.tracer.sewer import from_one_curve, from_two_curves

    level = _baseline(baseline)
    if upstream is None and upstream_column is None:
        return from_one_curve(since_injection(source.read(), injected), length, level, seed)
    if injected is not None:
        raise InputError("--injected: is not used with two curves. Leave it out.")
    above = _Source(upstream or source.file, upstream_column, source.time_unit)
    return from_two_curves(above.read(), source.read(), length, level, seed)


@tracer.command()
@click.option(
    "--volume", required=True, type=Amount("m3"), help="Water volume between the dosing point and the probe (m3)."
)
@click.option("--flow", required=True, type=Amount("m3/h"), help="Flow during the test (m3/h).")
@click.option("--step", is_flag=True, help="A continuous dose was switched on or off.  [default: a pulse]")
@_injected
@click.option("--baseline", default="constant", show_default=True, metavar="X", help=f"The baseline: {_BASELINE}")
@_curve_command
def contactor(
    source: _Source, volume: float, flow: float, step: bool, injected: str | None, baseline: str, seed: int
) -> Analysis:
    """Find a contactor's T10 and number of tanks in series.

    FILE has a column of times and a column of readings at the outlet. T10 is the time by which 10 % of the tracer has
    passed. The command also prints the lines that describe the contactor in a plant file.
    """
    from twin.studies.tracer.contactor import assess
    from twin.studies.tracer.curve import since_injection

    return assess(since_injection(source.read(), injected), volume, flow, step, _baseline(baseline), seed)


@tracer.command()
@click.option("--length", required=True, type=Amount("m"), help="Distance from the probe to the plant (m).")
@click.option(
    "--velocity",
    required=True,
    metavar="X",
    help="Flow velocity (m/s): a number, normal(mean, sd) or uniform(low, high).",
)
@click.option(
    "--dispersion",
    metavar="X",
    help="Dispersion coefficient (m2/s), in the same forms.  [default: the range of 60 experiments]",
)
@click.option(
    "--dilution",
    default="1",
    show_default=True,
    type=Amount("1", 1),
    help="The plant's inflow divided by the flow at the probe.",
)
@click.option(
    "--baseline",
    type=float,
    metavar="X",
    help="The known reading without the pulse.  [default: a line between the ends]",
)
@click.option("--out", metavar="FILE", type=options.PATH, required=True, help="CSV file for the results.")
@_curve_command
def route(
    source: _Source,
    length: float,
    velocity: str,
    dispersion: str | None,
    dilution: float,
    baseline: float | None,
    out: Path,
    seed: int,
) -> Analysis:
    """Predict the arrival time and height of a pulse at the plant.

    FILE has a column of times and a column of concentrations, measured upstream. The predicted curve goes to --out.
    """
    from twin.plant.distributions import Measure
    from twin.studies.tracer import arrival

    if out.exists() and source.file.exists() and out.samefile(source.file):
        raise InputError(f"{out}: is the measured curve. Choose another --out.")
    if baseline is not None and not math.isfinite(baseline):
        raise InputError("--baseline: give a number.")
    speed = values.uncertain("--velocity", velocity, Measure("m/s", 0.01, 10))
    mixing = None if dispersion is None else values.uncertain("--dispersion", dispersion, Measure("m2/s", 1e-4, 1000))
    outcome, arriving = arrival.route(source.read(), length, speed, mixing, dilution, baseline, seed)
    with replacing_file(out) as draft:
        arriving.write(draft)
    return outcome, arriving


@tracer.command()
@click.option("--slope", type=Amount(), help='Slope of the sewer, as in 0.002, "0.2 %" or "2 permille".')
@click.option("--velocity", type=Amount("m/s"), help="The mean velocity (m/s).")
@click.option("--flow", type=Amount("m3/h"), help="The flow (m3/h).")
@click.option("--diameter", type=Amount("m"), help="Diameter of a circular pipe (m).")
@click.option("--level", type=Amount("m"), help="Water level above that pipe's invert (m).")
@click.option("--width", type=Amount("m"), help="Width of the water surface, for any other cross-section (m).")
@click.option("--depth", type=Amount("m"), help="Mean depth: the wetted area divided by that width (m).")
@click.option("--radius", type=Amount("m"), help="That section's hydraulic radius (m).  [default: a rectangle's]")
@options.as_json
def formulas(as_json: bool, **flags: float | None) -> None:
    """Estimate a sewer's dispersion without a tracer test.

    It evaluates published formulas, and shows how accurate each was in 60 experiments. To describe a reach, give
    --slope; --velocity or --flow; and either --diameter with --level, or --width with --depth.
    """
    from twin.models.dispersion import Reach
    from twin.studies.tracer import formulas

    given = {name: value for name, value in flags.items() if value is not None}
    reach = None
    if given:
        if "slope" not in given or ("velocity" in given) == ("flow" in given):
            raise InputError("A reach needs --slope, and either --velocity or --flow.")
        if given["slope"] > 0.2:
            raise InputError(f'--slope: {given["slope"]:g} is steeper than 1 in 5. Add its unit, as in "2 permille".')
        depth, width, radius = _section(given)
        velocity = given.get("velocity") or given["flow"] / 3600 / (depth * width)
        reach = Reach(velocity, depth, width, radius, given["slope"])
    terminal.result(as_json, formulas.as_json(reach), [formulas.as_text(reach)])


def _section(given: dict[str, float]) -> tuple[float, float, float]:
    """The mean depth, surface width and hydraulic radius (all in m) of the cross-section that the options describe."""
    from twin.models.dispersion import circular_section

    named = given.keys() - {"slope", "velocity", "flow"}
    if tiny := [name for name in sorted(named) if given[name] < 1e-3]:
        raise InputError(f"--{tiny[0]}: is under a millimetre. Check its unit.")
    if named == {"diameter", "level"}:
        if given["level"] >= given["diameter"]:
            raise InputError("--level: the pipe is full, and the formulas need a free surface. Check both units.")
        return circular_section(given["diameter"], given["level"])
    if named - {"radius"} != {"width", "depth"}:
        raise InputError("A reach needs either --diameter and --level, or --width and --depth.")
    depth = given["depth"]
    width = given["width"]
    rectangle_radius = depth * width / (width + 2 * depth)
    return depth, width, given.get("radius", rectangle_radius)


def _baseline(text: str) -> Baseline:
    """Parse ``--baseline``: the shape of a baseline to be fitted, or its known value."""
    if text in ("linear", "constant"):
        return "linear" if text == "linear" else "constant"
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"--baseline: {text!r} is not {_BASELINE}")
