"""``twin fit``"""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from twin.cli import options

if TYPE_CHECKING:
    from twin.bench.kinetics import Kinetics
    from twin.bench.study import Design, Study

MODELS = ("first-order", "monod", "tessier", "respirometry-a", "respirometry-b")
ERRORS = ("bias", "iid", "pre-whitening", "post-whitening", "ssc", "subsampling", "mirroring", "gls", "all")
_CONSTANTS = {"r_max_nob": "mg/L/h", "k_nob": "mg/L", "r_max_het": "mg/L/h", "k_het": "mg/L", "kla": "1/h"}
_CONSTANTS |= {"saturation": "mg/L", "probe_saturation": "mg/L"}
PICTURES = (".png", ".svg", ".pdf")


@click.command()
@click.argument("model", metavar="MODEL", type=click.Choice(MODELS, case_sensitive=False))
@click.argument("file", type=options.PATH)
@click.option(
    "--errors",
    type=click.Choice(ERRORS, case_sensitive=False),
    default="bias",
    metavar="METHOD",
    help=f"How to treat the residuals: {', '.join(ERRORS)}.  [default: bias]",
)
@click.option("--tau", metavar="X", help="For bias: how long errors are known to last (h), within a factor of five.")
@click.option("--column", metavar="NAME", help="The concentration's column, by name or number, if there are several.")
@click.option("--time-unit", type=click.Choice(["s", "min", "h", "d"]), help="Overrides the header.  [default: h]")
@click.option("--dilution", metavar="D", help="Also predict a steady stirred tank at this dilution rate (1/h).")
@click.option("--growth-rate", metavar="X", help="That tank's highest specific growth rate (1/h).  [default: r_max]")
@click.option(
    "--set",
    "constants",
    multiple=True,
    metavar="NAME=X",
    help=f"A respirometry constant: {', '.join(f'{name} ({unit})' for name, unit in _CONSTANTS.items())}.",
)
@click.option("--plot", type=options.PATH, help="PNG, SVG or PDF.  [default: FILE-MODEL.png here; none with --json]")
@click.option("--no-plot", is_flag=True, help="Draw nothing.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@options.as_json
def fit(
    model: str,
    file: Path,
    errors: str,
    tau: str | None,
    column: str | None,
    time_unit: str | None,
    dilution: str | None,
    growth_rate: str | None,
    constants: tuple[str, ...],
    plot: Path | None,
    no_plot: bool,
    seed: int,
    as_json: bool,
) -> None:
    """Fit a kinetic model to a batch experiment.

    MODEL is first-order, monod, tessier, respirometry-a or respirometry-b. FILE has two columns: time, in hours
    unless the header says otherwise, and concentration. Another unit may follow a rate, as in --dilution "12 1/d".
    """
    from twin.bench import report
    from twin.bench.experiment import read_experiment
    from twin.bench.fitting import METHODS
    from twin.bench.study import run_study

    kinetics, design = _kinetics(model, constants), _design(model, dilution, growth_rate)
    if plot and plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot {plot}: end its name with {', '.join(PICTURES)}.")
    if tau is not None and errors not in ("bias", "all"):
        raise InputError(f"--tau: is a prior for --errors bias, not for {errors}. Leave it out.")
    memory = None if tau is None else number_option("--tau", tau, "h")
    experiment = read_experiment(file, column, time_unit)
    if memory and memory > 2 * (duration := experiment.times[-1] - experiment.times[0]):
        raise InputError(f'--tau: is over twice the {duration:.3g} h of {file}. Add its unit, as in --tau "20 min".')
    study = run_study(experiment, kinetics, METHODS if errors == "all" else [errors], design, memory, seed)
    click.echo(json.dumps(report.as_json(study), allow_nan=False) if as_json else report.as_text(study))
    if not no_plot and (plot or not as_json):
        picture = plot or Path(f"{file.stem}-{model}.png")
        _draw(study, picture)
        click.echo(f"Drew {picture}", err=as_json)


def number_option(option: str, text: str, unit: str, zero_allowed: bool = False) -> float:
    from twin.plant.distributions import Measure

    try:
        value = Measure(unit, 0, 1e6).parse(text, bare=True)
        if value.family != "fixed" or not (value.a > 0 or zero_allowed):
            raise InputError("give one value above zero")
    except InputError as error:
        raise InputError(f"{option}: {error}.") from None
    return value.a


def _kinetics(model: str, constants: tuple[str, ...]) -> Kinetics:
    from twin.bench import kinetics

    chosen, given = kinetics.MODELS[model], {}
    if constants and not model.startswith("respirometry"):
        raise InputError(f"--set: {model} has no constants; only the respirometry models do. Leave it out.")
    for constant in constants:
        name, _, text = (part.strip() for part in constant.partition("="))
        if name not in _CONSTANTS or not text:
            raise InputError(f"--set {constant}: write NAME=X, with one of {', '.join(_CONSTANTS)}.")
        given[name] = number_option(f"--set {name}", text, _CONSTANTS[name], zero_allowed=_CONSTANTS[name] != "mg/L")
    return replace(chosen, respirometer=replace(chosen.respirometer, **given))


def _design(model: str, dilution: str | None, growth_rate: str | None) -> Design | None:
    from twin.bench.study import Design

    if dilution is None:
        if growth_rate is not None:
            raise InputError("--growth-rate: belongs to a stirred tank. Give its --dilution too.")
        return None
    if model not in ("monod", "tessier"):
        raise InputError(f"--dilution: only monod and tessier predict a stirred tank, not {model}. Leave it out.")
    growth = None if growth_rate is None else number_option("--growth-rate", growth_rate, "1/h")
    return Design(number_option("--dilution", dilution, "1/h"), growth)


def _draw(study: Study, picture: Path) -> None:
    from twin.bench.figure import draw

    try:
        picture.parent.mkdir(parents=True, exist_ok=True)
        draw(study, picture)
    except OSError as error:
        raise InputError(
            f"{picture}: cannot be written ({error.strerror}). Choose another --plot, or --no-plot."
        ) from None
