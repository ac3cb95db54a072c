"""``twin tracer``"""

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
    help="When the tracer went in, on the file's clock.  [default: 0; none for clock times]",
)
_BASELINE = "linear, constant, or the known reading without tracer."


@dataclass(frozen=True)
class _Source:
    file: Path
    column: str | None
    time_unit: str | None

    def read(self) -> Curve:
        from twin.studies.tracer.curve import read_curve

        return read_curve(self.file, self.column, self.time_unit)


def _on_a_curve(analyse: Callable[..., Analysis]) -> Callable[..., None]:
    """Adds the file and its options to a command, and prints and draws what it returns."""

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
        **own: Any,
    ) -> None:
        outcome, shown = analyse(_Source(file, column, time_unit), **own)
        terminal.result(as_json, outcome.as_json(), [outcome.as_text()])

        def drawing(path: Path) -> None:
            from twin.studies.tracer.figure import draw

            draw(outcome, shown, path)

        curve_options.draw(drawing, f"{file.stem}-{outcome.method}", plot, no_plot, as_json)

    return command


@click.group()
def tracer() -> None:
    """Evaluate tracer tests in sewers and contactors."""


@tracer.command()
@click.option("--length", required=True, type=Amount("m"), help="From the injection, or from the upstream probe (m).")
@_injected
@click.option(
    "--upstream", metavar="FILE", type=options.PATH, help="The curve of a second probe upstream, on the same clock."
)
@click.option("--upstream-column", metavar="NAME", help="Its column, there or in FILE.")
@click.option("--baseline", default="linear", show_default=True, metavar="X", help=_BASELINE)
@_on_a_curve
def sewer(
    source: _Source,
    length: float,
    injected: str | None,
    upstream: Path | None,
    upstream_column: str | None,
    baseline: str,
    seed: int,
) -> Analysis:
    """Find a reach's velocity and dispersion.

    FILE has a column of times and one of concentrations or conductivities. A second curve may be given upstream.
    """
    from twin.studies.tracer.curve import since_injection
    from twin.studies.tracer.sewer import from_one_curve, from_two_curves

    level = _baseline(baseline)
    if upstream is None and upstream_column is None:
        return from_one_curve(since_injection(source.read(), injected), length, level, seed)
    if injected is not None:
        raise InputError("--injected: plays no part with two curves. Leave it out.")
    above = _Source(upstream or source.file, upstream_column, source.time_unit)
    return from_two_curves(above.read(), source.read(), length, level, seed)


@tracer.command()
@click.option("--volume", required=True, type=Amount("m3"), help="Of the water between dosing point and probe (m3).")
@click.option("--flow", required=True, type=Amount("m3/h"), help="During the test (m3/h).")
@click.option("--step", is_flag=True, help="Dosing was switched on, or off, for good.  [default: a pulse]")
@_injected
@click.option("--baseline", default="constant", show_default=True, metavar="X", help=_BASELINE)
@_on_a_curve
def contactor(
    source: _Source, volume: float, flow: float, step: bool, injected: str | None, baseline: str, seed: int
) -> Analysis:
    """Find a contactor's T10 and number of tanks.

    FILE has a column of times and one of readings at the outlet. It prints lines for the plant file.
    """
    from twin.studies.tracer.contactor import assess
    from twin.studies.tracer.curve import since_injection

    return assess(since_injection(source.read(), injected), volume, flow, step, _baseline(baseline), seed)


@tracer.command()
@click.option("--length", required=True, type=Amount("m"), help="From the probe to the plant (m).")
@click.option("--velocity", required=True, metavar="X", help="In m/s; may be normal(mean, sd) or uniform(low, high).")
@click.option("--dispersion", metavar="X", help="In m2/s, likewise.  [default: the range of 60 experiments]")
@click.option(
    "--dilution",
    default="1",
    show_default=True,
    type=Amount("1", 1),
    help="The plant's inflow over the flow at the probe.",
)
@click.option(
    "--baseline",
    type=float,
    metavar="X",
    help="The known reading without the pulse.  [default: a line between the ends]",
)
@click.option("--out", metavar="FILE", type=options.PATH, required=True, help="CSV file for the results.")
@_on_a_curve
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
    """Say when a pulse reaches the plant, and how high."""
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
@click.option("--slope", type=Amount(), help='As in 0.002, "0.2 %" or "2 permille".')
@click.option("--velocity", type=Amount("m/s"), help="The mean velocity (m/s).")
@click.option("--flow", type=Amount("m3/h"), help="The flow (m3/h).")
@click.option("--diameter", type=Amount("m"), help="Of a circular pipe (m).")
@click.option("--level", type=Amount("m"), help="Of the water, above that pipe's invert (m).")
@click.option("--width", type=Amount("m"), help="Of the water's surface, in any other section (m).")
@click.option("--depth", type=Amount("m"), help="The wetted area over that width (m).")
@click.option("--radius", type=Amount("m"), help="That section's hydraulic radius (m).  [default: a rectangle's]")
@options.as_json
def formulas(as_json: bool, **flags: float | None) -> None:
    """Estimate dispersion without a curve.

    It shows published formulas, and how they fare on 60 experiments. A reach needs --slope; --velocity or --flow; and
    --diameter with --level, or --width with --depth.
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
        reach = Reach(
            given.get("velocity") or given["flow"] / 3600 / (depth * width), depth, width, radius, given["slope"]
        )
    terminal.result(as_json, formulas.as_json(reach), [formulas.as_text(reach)])


def _section(given: dict[str, float]) -> tuple[float, float, float]:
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
    depth, width = given["depth"], given["width"]
    return depth, width, given.get("radius", depth * width / (width + 2 * depth))


def _baseline(text: str) -> Baseline:
    if text in ("linear", "constant"):
        return "linear" if text == "linear" else "constant"
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"--baseline: {text!r} is not {_BASELINE}")
