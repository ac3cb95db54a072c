"""``twin tracer``"""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from connectors.errors import InputError
from twin.cli import options
from twin.cli.fit import PICTURES, number_option

if TYPE_CHECKING:
    from twin.bench.tracer.arrival import Arrival
    from twin.bench.tracer.curve import Curve
    from twin.bench.tracer.fitting import Baseline, CurveFit
    from twin.bench.tracer.outcome import Outcome
    from twin.plant.distributions import Distribution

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
        from twin.bench.tracer.curve import read_curve

        return read_curve(self.file, self.column, self.time_unit)


def _on_a_curve(analyse: Callable[..., Analysis]) -> Callable[..., None]:
    """Adds the file and its options to a command, and prints and draws what it returns."""

    @click.argument("file", type=options.PATH)
    @click.option("--column", metavar="NAME", help="The tracer's column, by name or number, if there are several.")
    @click.option("--time-unit", type=click.Choice(["s", "min", "h", "d"]), help="Overrides the header.")
    @click.option(
        "--plot", type=options.PATH, help="PNG, SVG or PDF.  [default: FILE-METHOD.png here; none with --json]"
    )
    @click.option("--no-plot", is_flag=True, help="Draw nothing.")
    @click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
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
        if plot and plot.suffix.lower() not in PICTURES:
            raise InputError(f"--plot {plot}: end its name with {', '.join(PICTURES)}.")
        outcome, shown = analyse(_Source(file, column, time_unit), **own)
        click.echo(json.dumps(outcome.as_json(), allow_nan=False) if as_json else outcome.as_text())
        if not no_plot and (plot or not as_json):
            from twin.bench.tracer.figure import draw

            picture = plot or Path(f"{file.stem}-{outcome.method}.png")
            _write(picture, "--plot", lambda path: draw(outcome, shown, path))
            click.echo(f"Drew {picture}", err=as_json)

    return command


@click.group()
def tracer() -> None:
    """Evaluate tracer tests in sewers and contactors."""


@tracer.command()
@_on_a_curve
@click.option("--length", required=True, metavar="X", help="From the injection, or from the upstream probe (m).")
@_injected
@click.option("--upstream", type=options.PATH, help="The curve of a second probe upstream, on the same clock.")
@click.option("--upstream-column", metavar="NAME", help="Its column, there or in FILE.")
@click.option("--baseline", default="linear", show_default=True, metavar="X", help=_BASELINE)
def sewer(
    source: _Source,
    length: str,
    injected: str | None,
    upstream: Path | None,
    upstream_column: str | None,
    baseline: str,
    seed: int,
) -> Analysis:
    """Velocity and dispersion of a reach, from one curve or two.

    FILE has a column of times and one of concentrations or conductivities.
    """
    from twin.bench.tracer.curve import since_injection
    from twin.bench.tracer.sewer import from_one_curve, from_two_curves

    metres, level = number_option("--length", length, "m"), _baseline(baseline)
    if upstream is None and upstream_column is None:
        return from_one_curve(since_injection(source.read(), injected), metres, level, seed)
    if injected is not None:
        raise InputError("--injected: plays no part with two curves. Leave it out.")
    above = _Source(upstream or source.file, upstream_column, source.time_unit)
    return from_two_curves(above.read(), source.read(), metres, level, seed)


@tracer.command()
@_on_a_curve
@click.option("--volume", required=True, metavar="X", help="Of the water between dosing point and probe (m3).")
@click.option("--flow", required=True, metavar="X", help="During the test (m3/h).")
@click.option("--step", is_flag=True, help="Dosing was switched on, or off, for good.  [default: a pulse]")
@_injected
@click.option("--baseline", default="constant", show_default=True, metavar="X", help=_BASELINE)
def contactor(
    source: _Source, volume: str, flow: str, step: bool, injected: str | None, baseline: str, seed: int
) -> Analysis:
    """T10 and the number of tanks, as lines for the plant file.

    FILE has a column of times and one of readings at the outlet.
    """
    from twin.bench.tracer.contactor import assess
    from twin.bench.tracer.curve import since_injection

    size, rate, level = (
        number_option("--volume", volume, "m3"),
        number_option("--flow", flow, "m3/h"),
        _baseline(baseline),
    )
    return assess(since_injection(source.read(), injected), size, rate, step, level, seed)


@tracer.command()
@_on_a_curve
@click.option("--length", required=True, metavar="X", help="From the probe to the plant (m).")
@click.option("--velocity", required=True, metavar="X", help="In m/s; may be normal(mean, sd) or uniform(low, high).")
@click.option("--dispersion", metavar="X", help="In m2/s, likewise.  [default: the range of 60 experiments]")
@click.option(
    "--dilution", default="1", show_default=True, metavar="X", help="The plant's inflow over the flow at the probe."
)
@click.option(
    "--baseline",
    type=float,
    metavar="X",
    help="The known reading without the pulse.  [default: a line between the ends]",
)
@click.option("--out", type=options.PATH, required=True, help="The CSV file to write.")
def route(
    source: _Source,
    length: str,
    velocity: str,
    dispersion: str | None,
    dilution: str,
    baseline: float | None,
    out: Path,
    seed: int,
) -> Analysis:
    """When a pulse measured upstream reaches the plant, and how high."""
    from twin.bench.tracer import arrival

    if out.exists() and source.file.exists() and out.samefile(source.file):
        raise InputError(f"--out {out}: is the measured curve. Choose another name.")
    if baseline is not None and not math.isfinite(baseline):
        raise InputError("--baseline: give a number.")
    if (factor := number_option("--dilution", dilution, "1")) < 1:
        raise InputError("--dilution: is the plant's inflow over the flow at the probe, so 1 or more.")
    speed = _uncertain("--velocity", velocity, "m/s", 0.01, 10)
    mixing = None if dispersion is None else _uncertain("--dispersion", dispersion, "m2/s", 1e-4, 1000)
    outcome, arriving = arrival.route(
        source.read(), number_option("--length", length, "m"), speed, mixing, factor, baseline, seed
    )
    _write(out, "--out", arriving.write)
    return outcome, arriving


@tracer.command()
@click.option("--slope", metavar="X", help='As 0.002, "0.2 %" or "2 permille".')
@click.option("--velocity", metavar="X", help="The mean velocity (m/s), or else")
@click.option("--flow", metavar="X", help="the flow (m3/h).")
@click.option("--diameter", metavar="X", help="Of a circular pipe (m), with")
@click.option("--level", metavar="X", help="the water level above its invert (m). Or else")
@click.option("--width", metavar="X", help="the width of the water's surface (m), with")
@click.option("--depth", metavar="X", help="the wetted area over that width (m), and")
@click.option("--radius", metavar="X", help="the hydraulic radius (m).  [default: a rectangle's]")
@options.as_json
def formulas(as_json: bool, **texts: str | None) -> None:
    """Dispersion without a curve: formulas, and 60 experiments."""
    from twin.bench.tracer import formulas
    from twin.models.dispersion import Reach

    units = {"slope": "1", "velocity": "m/s", "flow": "m3/h"}
    given = {
        name: number_option(f"--{name}", text.replace("‰", " permille"), units.get(name, "m"))
        for name, text in texts.items()
        if text is not None
    }
    reach = None
    if given:
        if "slope" not in given or ("velocity" in given) == ("flow" in given):
            raise InputError("A reach needs --slope, and either --velocity or --flow.")
        if given["slope"] > 0.2:
            raise InputError(f'--slope: {texts["slope"]} is steeper than 1 in 5. Add its unit, as in "2 permille".')
        depth, width, radius = _section(given)
        reach = Reach(
            given.get("velocity") or given["flow"] / 3600 / (depth * width), depth, width, radius, given["slope"]
        )
    click.echo(json.dumps(formulas.as_json(reach), allow_nan=False) if as_json else formulas.as_text(reach))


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


def _uncertain(option: str, text: str, unit: str, lowest: float, highest: float) -> Distribution:
    from twin.plant.distributions import Measure

    try:
        return Measure(unit, lowest, highest).parse(text, bare=True)
    except InputError as error:
        raise InputError(f"{option}: {error}.") from None


def _write(path: Path, option: str, write: Callable[[Path], None]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another {option}.") from None
