import re
import shlex
from importlib.metadata import entry_points
from pathlib import Path
from typing import get_args

import click
import pytest

from tests.failures import without_failure
from tests.servers import twin
from tests.sewers import DENMARK
from twin.cli import main
from twin.engine.core import Engine
from twin.plant.fields import Section
from twin.processes.plant_file import PlantFile, parse_plant
from twin.processes.sewer.process import SewerProcess

ROOT = Path(__file__).parent.parent
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
}
MANUAL = "\n".join(PAGES.values())


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def keys(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys(field.annotation)
    for argument in get_args(annotation):
        yield from keys(argument)


@pytest.mark.parametrize(
    "text", [text for text in blocks("toml") if text.startswith("version")], ids=lambda text: text[20:30]
)
def test_the_plant_files_shown_run(text):
    assert without_failure(Engine(parse_plant(text)).tick(1e9)).estimates


def test_a_plant_file_whose_tick_fails_does_not_count_as_running(monkeypatch):
    monkeypatch.setattr(SewerProcess, "tick", lambda self, now: 1 / 0)
    with pytest.raises(AssertionError, match="ZeroDivisionError"):
        test_the_plant_files_shown_run(DENMARK)


def test_every_key_of_the_plant_file_is_documented():
    code = " ".join(re.findall(r"`([^`\n]+)`", MANUAL))
    assert [key for key in keys(PlantFile) if not re.search(rf"\b{key}\b", code)] == []


@pytest.mark.slow
def test_the_commands_shown_run(tmp_path):
    commands = [shlex.split(line) for block in blocks("sh") for line in block.splitlines()]
    assert commands
    for program, *arguments in commands:
        result = twin(*arguments, cwd=tmp_path)
        assert (program, result.returncode) == ("twin", 0), result.stderr


def test_commands_that_need_the_readers_own_files_or_servers_are_at_least_well_formed():
    lines = re.findall(r"^\$ twin ([^<>&|#\n]*)", MANUAL.replace("\\\n", ""), re.MULTILINE)
    added = {entry.name: entry.load() for entry in entry_points(group="twin.commands")}
    assert len(lines) > 40
    for line in lines:
        name, *words = shlex.split(line)
        command = (main.twin.commands | added)[name]
        if isinstance(command, click.Group):
            command = command.commands[words.pop(0)]
        given, surplus, _ = command.make_parser(click.Context(command)).parse_args(words)
        missing = [
            each.name
            for each in command.params
            if each.required and not isinstance(given.get(each.name), str | tuple | list)
        ]
        assert (line, surplus, missing) == (line, [], [])


def anchors(page):
    titles = re.findall(r"^#+ (.*)", PAGES.get(page, ""), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"
        assert page.parent == ROOT or f"]({page.relative_to(ROOT)})" in PAGES[ROOT / "README.md"]


def test_make_runs_every_benchmark_that_the_manual_quotes():
    quoted, run = (set(re.findall(r"benchmarks/\w+\.py", text)) for text in (MANUAL, (ROOT / "Makefile").read_text()))
    assert quoted == run
