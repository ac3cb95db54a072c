"""The ``twin`` command. Other packages add theirs through the entry-point group ``twin.commands``."""

from __future__ import annotations

import gc
import io
import os
import sys
from importlib.metadata import entry_points

import click

from connectors.errors import InputError, ServiceError
from twin.cli.backup import backup, restore
from twin.cli.caches import provide_caches
from twin.cli.calibrate import calibrate
from twin.cli.check import check
from twin.cli.export import export
from twin.cli.fit import fit
from twin.cli.help_page import GroupedByTask
from twin.cli.influent import influent
from twin.cli.notify import notify
from twin.cli.ozone import ozone
from twin.cli.refit import refit
from twin.cli.risk import risk
from twin.cli.run import run
from twin.cli.simulate import simulate
from twin.cli.tracer import tracer
from twin.cli.user import user
from twin.cli.whatif import whatif

# Python's garbage collector starts after this many new objects. Its default of 700 has it run hundreds of times while
# numpy, pandas and numba are being imported.
COLLECT_AFTER = 20_000


@click.group(
    cls=GroupedByTask,
    commands=[
        backup,
        calibrate,
        check,
        export,
        fit,
        influent,
        notify,
        ozone,
        refit,
        restore,
        risk,
        run,
        simulate,
        tracer,
        user,
        whatif,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="plant-twin")
def twin() -> None:
    """An online digital twin for water and wastewater plants. To see it at work: twin demo"""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on matrices this small, more threads only spin
    gc.set_threshold(COLLECT_AFTER)
    provide_caches()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for entry in entry_points(group="twin.commands"):
        twin.add_command(entry.load(), entry.name)
    try:
        twin(prog_name="twin")
    except (InputError, ServiceError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # or Python searches all imported modules for garbage just before it exits
