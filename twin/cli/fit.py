"""``twin fit``: fit a kinetic model to a laboratory batch experiment."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from twin.cli import curve_options, options, terminal, values
from twin.cli.values import Amount

if TYPE_CHECKING:
    from twin.studies.batch_fits.kinetics import Kinetics
    from twin.studies.batch_fits.study import Design

# These repeat the names in ``twin.studies.batch_fits``, which is too slow to import just for the help.
MODELS = ("first-order", "monod", "tessier", "respirometry-a", "respirometry-b")
ERRORS = ("bias", "iid", "pre-whitening", "post-whitening", "ssc", "subsampling", "mirroring", "gls", "all")
# The fields of ``Respirometer`` that --set can change, each with its unit.
_CONSTANTS = {
    "r_max_nob": "mg/L/h",
    "k_nob": "mg/L",
    "r_max_het": "mg/L/h",
    "k_het": "mg/L",
    "kla": "1/h",
    "saturation": "mg/L",
    "probe_saturation": "mg/L",
}


@click.command()
@click.argument("model", metavar="MODEL", type=click.Choice(MODELS, case_sensitive=False))
@click.argument("file", type=options.PATH)
@click.option(
    "--errors",
    type=click.Choice(ERRORS, case_sensitive=False),
    default="bias",
    metavar="METHOD",
    help=f"How the errors are modelled: {', '.join(ERRORS)}.  [default: bias]",
)
@click.option(
    "--tau",
    type=Amount("h"),
    help="With --errors bias: the correlation time of the errors (h), if known within a factor of five.",
)
@curve_options.column
@curve_options.time_unit
@click.option(
    "--dilution-rate",
    type=Amount("1/h"),
    help="Also predict the substrate in a continuous stirred tank at this dilution rate (1/h).",
)
@click.option(
    "--growth-rate", type=Amount("1/h"), help="The maximum specific growth rate in that tank (1/h).  [default: r_max]"
)
@click.option(
    "--set",
    "constants",
    multiple=True,
    metavar="NAME=X",
    help=f"A respirometry constant: {', '.join(f'{name} ({unit})' for name, unit in _CONSTANTS.items())}.",
)
@curve_options.plot
@curve_options.no_plot
@options.seed
@options.as_json
def fit(
    model: str,
    file: Path,
    errors: str,
    tau: float | None,
    column: str | None,
    time_unit: str | None,
    dilution_rate: float | None,
    growth_rate: float | None,
    constants: tuple[str, ...],
    plot: Path | None,
    no_plot: bool,
    seed: int,
    as_json: bool,
) -> None:
    """Fit a kinetic model to a laboratory batch experiment.

    It estimates the parameters of one falling concentration curve, such as ozone decay or oxygen uptake, and says
    whether the model suits the data. It needs no plant file.

    MODEL is first-order, monod, tessier, respirometry-a or respirometry-b. FILE has a column of times, in hours unless
    the header says otherwise, and a column of concentrations. A value X may have its own unit, as in --tau "20 min".

    To fit the model of a whole plant to its recorded data, use twin calibrate. To make a running twin update its
    parameters, use twin refit.
    """
    from twin.studies.batch_fits import text_output
    from twin.studies.batch_fits.experiment import read_experiment
    from twin.studies.batch_fits.fitting import METHODS
    from twin.studies.batch_fits.study import run_study

    kinetics = _kinetics(model, constants)
    design = _design(model, dilution_rate, growth_rate)
    if tau is not None and errors not in ("bias", "all"):
        raise InputError(f"--tau: applies only to --errors bias, not to {errors}. Leave it out.")
    experiment = read_experiment(file, column, time_unit)
    duration = experiment.times[-1] - experiment.times[0]
    if tau and tau > 2 * duration:
        raise InputError(f'--tau: is over twice the {duration:.3g} h of {file}. Add its unit, as in --tau "20 min".')
    methods = METHODS if errors == "all" else [errors]
    study = run_study(experiment, kinetics, methods, design, tau, seed)
    terminal.result(as_json, text_output.as_json(study), [text_output.as_text(study)])

    def drawing(path: Path) -> None:
        from twin.studies.batch_fits.figure import draw

        draw(study, path)

    curve_options.draw(drawing, f"{file.stem}-{model}", plot, no_plot, as_json)


def _kinetics(model: str, constants: tuple[str, ...]) -> Kinetics:
    """The named model, with the respirometry constants that ``--set`` gave as NAME=X."""
    from twin.plant.distributions import Measure
    from twin.studies.batch_fits import kinetics

    chosen = kinetics.MODELS[model]
    given = {}
    if constants and not model.startswith("respirometry"):
        raise InputError(f"--set: {model} has no constants; only the respirometry models do. Leave it out.")
    for constant in constants:
        name, _, text = (part.strip() for part in constant.partition("="))
        if name not in _CONSTANTS or not text:
            raise InputError(f"--set {constant}: write NAME=X, with one of {', '.join(_CONSTANTS)}.")
        measure = Measure(_CONSTANTS[name], 0, 1e6, positive=_CONSTANTS[name] == "mg/L")
        given[name] = values.exact(f"--set {name}", text, measure)
    return replace(chosen, respirometer=replace(chosen.respirometer, **given))


def _design(model: str, dilution: float | None, growth_rate: float | None) -> Design | None:
    """The continuous stirred tank to predict, if the options ask for one."""
    from twin.studies.batch_fits.study import Design

    if dilution is None:
        if growth_rate is not None:
            raise InputError("--growth-rate: is used only to predict a stirred tank. Give its --dilution-rate too.")
        return None
    if model not in ("monod", "tessier"):
        raise InputError(f"--dilution-rate: only monod and tessier predict a stirred tank, not {model}. Leave it out.")
    return Design(dilution, growth_rate)
