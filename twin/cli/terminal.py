"""What commands print. Results go to standard output; notes and progress go to standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click


def result(as_json: bool, document: object, lines: Iterable[str]) -> None:
    """Print ``document`` as JSON if ``--json`` was given, and otherwise the ``lines`` of text."""
    from connectors.files.json_documents import to_json

    click.echo(to_json(document) if as_json else "\n".join(lines))


def note(text: str) -> None:
    click.echo(f"Note: {text}", err=True)


def wrote(*paths: Path) -> str:
    """The sentence that lists the files which a command has written."""
    *first, last = map(str, paths)
    return f"Wrote {', '.join(first)} and {last}." if first else f"Wrote {last}."


@contextmanager
def progress(logged: bool = True) -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function ``show(stage, done, total)`` that reports progress.

    A terminal gets a progress bar. Any other output gets a line for each quarter of a stage, if ``logged`` is true.
    """
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    print_lines = logged and not console.is_terminal
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting")

        def show(stage: str, done: int, total: int) -> None:
            if stage != bar.tasks[0].description:
                bar.reset(task, total=total, completed=done, description=stage)
            bar.update(task, completed=done)
            at_quarter = total > 8 and done % (total // 4) == 0
            if print_lines and done and (done == total or at_quarter):
                click.echo(f"{stage}: {done} of {total} batches", err=True)

        yield show
