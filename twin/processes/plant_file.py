"""Loads a plant file, with a section for each kind of process in the registry."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field, create_model

from connectors.files.text import read_text
from twin.plant.fields import Name, PlacedError
from twin.plant.parsing import parse_as
from twin.plant.schema import Plant
from twin.plant.sections import named, rule, separately
from twin.processes.kind import ProcessKind
from twin.processes.registry import KINDS


def load_plant(path: Path) -> Plant:
    return parse_plant(read_text(path), path)


def parse_plant(text: str, path: Path = Path("plant.toml")) -> Plant:
    """The plant that ``text`` describes. Files that it names are looked for beside ``path``."""
    return parse_as(_plant_class(*KINDS), text, path)


class _CheckedByKinds(Plant):
    @rule
    def _processes_have_their_own_names(self) -> None:
        nouns: dict[str, str] = {}
        for kind in KINDS:
            for name in named(getattr(self, kind.key)):
                with separately():
                    if name in nouns:
                        raise PlacedError(
                            (kind.key, name), f"a {nouns[name]} is called {name!r} too. Choose another name"
                        )
                nouns[name] = kind.noun

    @rule
    def _rules_of_the_kinds(self) -> None:
        for kind in KINDS:
            with separately():
                kind.check(self)


@cache
def _plant_class(*kinds: type[ProcessKind[Any]]) -> type[Plant]:
    fields: dict[str, Any] = {}
    for kind in kinds:
        fields[kind.key] = (dict[Name, kind.section_type], Field(default_factory=dict))  # type: ignore[name-defined]
        fields |= {key: (type(default), default) for key, default in kind.further_sections.items()}
    created: type[Plant] = create_model("PlantFile", __base__=_CheckedByKinds, __module__=__name__, **fields)
    created.process_keys = tuple(kind.key for kind in kinds)
    return created


PlantFile = _plant_class(*KINDS)  # a plant that is sent to a worker process finds its class under this name
