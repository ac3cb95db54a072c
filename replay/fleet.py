"""Replays of several plants, each as a task that carries its readings and returns its files.

A worker on another machine therefore needs no access to this one's disk.
"""

from __future__ import annotations

import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from connectors.errors import InputError
from connectors.files.writing import replacing
from connectors.records import Reading
from replay.gates import PassCriteria
from replay.outputs import write_replay
from replay.report.verdict import verdict_lines
from replay.summary import Summary
from twin.basics.tasks import Runner
from twin.plant.schema import Plant
from twin.processes.plant_file import load_plant

ReplayJob = tuple[Path, list[str]]  # a plant file and its archives


@dataclass(frozen=True)
class Replayed:
    summary: Summary
    verdict: list[str]
    files: dict[str, bytes]  # compressed

    def write(self, out: Path) -> None:
        with replacing(out) as folder:
            for name, content in self.files.items():
                (folder / name).write_bytes(zlib.decompress(content))


def orders(plant_file: Path, rest: Sequence[str]) -> list[ReplayJob]:
    """Each further .toml file is another plant. Plant files in a row share the archives that follow them."""
    found: list[ReplayJob] = [(plant_file, [])]
    for argument in rest:
        _, archives = found[-1]
        if Path(argument).suffix.lower() != ".toml":
            archives.append(argument)
        elif archives:
            found.append((Path(argument), []))
        else:
            found.append((Path(argument), archives))  # the same list, so that both plants get the archives to come
    if not found[-1][1]:
        raise InputError(f"{found[-1][0]}: no archive follows this plant file. Name one after it.")
    return found


def by_name(given: Sequence[ReplayJob]) -> dict[str, ReplayJob]:
    """Each plant's results go to a folder of its name, so names must differ even on a disk that ignores case."""
    named: dict[str, ReplayJob] = {}
    for order in given:
        name = load_plant(order[0]).name
        if other := next((each[0] for key, each in named.items() if key.casefold() == name.casefold()), None):
            raise InputError(f"{other} and {order[0]} are both called {name!r}. Give each plant its own name.")
        named[name] = order
    return named


def replay_each(
    plants: dict[str, ReplayJob],
    load: Callable[[Path, list[str]], tuple[Plant, Iterable[Reading]]],
    demands: PassCriteria,
    run: Runner,
    perfect_rain: bool = False,
) -> Iterator[tuple[str, Replayed | InputError]]:
    """Yield each plant's result as soon as its replay ends. One plant's bad archive does not stop the others."""
    unread: list[tuple[str, InputError]] = []

    def tasks() -> Iterator[tuple[str, Callable[[], Replayed | InputError]]]:
        for name, order in plants.items():
            try:
                yield name, partial(_replay, *load(*order), demands, perfect_rain)
            except InputError as error:
                unread.append((name, error))

    yield from run(tasks())
    yield from unread


def _replay(
    plant: Plant, readings: Iterable[Reading], demands: PassCriteria, perfect_rain: bool
) -> Replayed | InputError:
    with tempfile.TemporaryDirectory(prefix="twin-replay-") as name:
        try:
            recording, summary = write_replay(plant, readings, Path(name), demands, lambda _: None, perfect_rain)
        except InputError as error:
            return error
        files = {path.name: zlib.compress(path.read_bytes(), 1) for path in Path(name).iterdir()}
    return Replayed(summary, list(verdict_lines(recording, summary)), files)
