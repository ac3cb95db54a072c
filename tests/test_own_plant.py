"""Follows "Connecting your own plant" word for word, with this test's own broker, mail server and port."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from tests.receivers import MailServer
from tests.servers import eventually, twin

PAGE = (Path(__file__).parent.parent / "docs/tutorial.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_raw_export_becomes_a_running_twin_that_notifies(tmp_path, monkeypatch, shared_data, mosquitto, start_twin):
    monkeypatch.chdir(tmp_path)
    rows = (shared_data / "tilburg" / "online.csv").read_text().splitlines(keepends=True)
    Path("export.csv").write_text("".join(rows[:30]))
    page = PAGE.replace("mqtt://127.0.0.1:1883", mosquitto.url).replace("--seconds 10", "--seconds 1")
    draft, *steps, run = (shlex.split(line) for line in re.findall(r"^\$ twin (.*)", page, re.MULTILINE))
    plant, shown = Path("works/plant.toml"), re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]
    assert twin(*draft).returncode == 0
    assert tomllib.loads(plant.read_text())["schedule"] == tomllib.loads(shown)["schedule"]
    plant.write_text(shown)
    mail = MailServer()
    mail.start()
    try:
        monkeypatch.setenv("TWIN_NOTIFY_SHIFT", mail.url)
        for step in steps:
            assert (result := twin(*step)).returncode == 0, result.stderr
        service = start_twin(*run[:-2]).ready()
        assert {estimate["status"] for estimate in service.status()["estimates"]} == {"unknown"}
        assert [alarm for alarm in service.alarms() if alarm.startswith("twin_failed/")] == []
        eventually(lambda: any("signals_lost" in subject for subject in mail.subjects))
    finally:
        mail.stop()
    assert "Test" in mail.subjects[0]
