"""What commands print. Results go to standard output; notes and progress go to standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click


def result(as_json: bool, document: object, lines: Iterable[str]) -> None:
    from connectors.files.json_documents import to_json

    click.echo(to_json(document) if as_json else "\n".join(lines))


def note(text: str) -> None:
    click.echo(f"Note: {text}", err=True)


def wrote(*paths: Path) -> str:
    *first, last = map(str, paths)
    return f"Wrote {', '.join(first)}{' and ' * bool(first)}{last}."


@contextmanager
def progress(logged: bool = True) -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. Elsewhere it is ``logged``, in a line for each quarter of a stage."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=(console := Console(stderr=True)), transient=True, disable=not console.is_terminal) as bar:
        task, logged = bar.add_task("Starting"), logged and not console.is_terminal

        def show(stage: str, done: int, total: int) -> None:
            if stage != bar.tasks[0].description:
                bar.reset(task, total=total, completed=done, description=stage)
            bar.update(task, completed=done)
            if logged and done and (done == total or (total > 8 and done % (total // 4) == 0)):
                click.echo(f"{stage}: {done} of {total} batches", err=True)

        yield show
