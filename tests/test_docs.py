import re
import shlex
from pathlib import Path
from typing import get_args

import pytest

from tests.servers import twin
from twin.engine import Engine
from twin.plant.fields import Section
from twin.plant.loading import parse_plant
from twin.plant.schema import Plant

ROOT = Path(__file__).parent.parent
MANUAL = "\n".join(path.read_text(encoding="utf-8") for path in sorted((ROOT / "docs").glob("*.md")))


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
    assert Engine(parse_plant(text)).tick(1e9).estimates


def test_every_key_of_the_plant_file_is_documented():
    code = " ".join(re.findall(r"`([^`\n]+)`", MANUAL))
    assert [key for key in keys(Plant) if not re.search(rf"\b{key}\b", code)] == []


def test_the_commands_shown_run(tmp_path):
    commands = [shlex.split(line) for block in blocks("sh") for line in block.splitlines()]
    assert commands
    for program, *arguments in commands:
        result = twin(*arguments, cwd=tmp_path)
        assert (program, result.returncode) == ("twin", 0), result.stderr
