"""A new kind of process needs nothing but its own code and one line in the registry. The toy here is a reservoir."""

from typing import Annotated

import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from connectors.records import Reading
from replay.cli import replay
from tests.failures import without_failure
from twin.alarms.titles import alarm_title
from twin.cli.check import check
from twin.console.answers import answers
from twin.console.outline import outline
from twin.engine import harness
from twin.engine.core import Engine
from twin.plant.distributions import Measure
from twin.plant.fields import SignalUse, exact
from twin.plant.process_section import ProcessSection
from twin.processes import registry
from twin.processes.contract import Condition, Report
from twin.processes.display import Card, EstimateChart, Limit
from twin.processes.kind import ProcessKind
from twin.processes.plant_file import parse_plant

PLANT = """version = 1
name = "works"
alarms.on_delay = "0 s"
signals.level.unit = "m"

[reservoir.north]
level = "level"
area = "200 m2"
"""
START = 1_800_000_000.0


class Reservoir(ProcessSection):
    level: str
    area: Annotated[float, exact(Measure("m2"))]

    def signal_uses(self):
        yield SignalUse(("level",), self.level, "m")


class ReservoirProcess:
    def __init__(self, name, section):
        self.name, self.section, self.level = name, section, 0.0
        self.signals, self.units, self.inputs = frozenset([section.level]), {"stored": "m3"}, {}

    def observe(self, reading):
        self.level = reading.value

    def tick(self, now):
        report = Report(now, self.name, self.units)
        report.give("stored", self.level * self.section.area)
        report.conditions.append(Condition(f"running_dry/{self.name}", "high", 1 - self.level, "The level is low."))
        return report

    def job(self, kind, now):
        return None

    def save(self):
        return str(self.level)

    def restore(self, saved):
        self.level = float(saved)
        return True


class ReservoirKind(ProcessKind):
    key = noun = "reservoir"
    heading = "Reservoir"
    section_type = Reservoir
    main_quantity = "stored"
    titles = {"stored": "Water in store"}  # noqa: RUF012
    alarm_titles = {"running_dry": "{process} is running dry"}  # noqa: RUF012

    def build(self, services):
        return ReservoirProcess(self.name, self.section)

    def describe(self):
        yield f"reservoir {self.name} of {self.section.area:g} m2"

    def charts(self):
        yield EstimateChart("Storage", ["stored"], limits=[Limit(self.section.area, "Reserve")])

    def answers(self, estimates, active_alarms):
        yield Card(self.name, "Is there water?").answer("yes", f"{estimates['stored'].mean:g} m3", "")


@pytest.fixture
def with_reservoirs():
    registry.KINDS.append(ReservoirKind)
    yield
    registry.KINDS.remove(ReservoirKind)


def test_a_kind_that_is_not_registered_is_refused():
    with pytest.raises(InputError, match="reservoir: this key is not known"):
        parse_plant(PLANT)


def test_its_section_is_checked_like_any_other(with_reservoirs, tmp_path):
    with pytest.raises(InputError, match=r"(?s)line 7: .*no \[signals.depth\].*line 8: .*wrong kind of unit"):
        parse_plant(PLANT.replace('= "level"', '= "depth"').replace("200 m2", "200 kg"))
    (tmp_path / "plant.toml").write_text(PLANT)
    assert "reservoir north of 200 m2" in CliRunner().invoke(check, [str(tmp_path / "plant.toml")]).output


def test_it_runs_in_the_engine_and_appears_in_the_console(with_reservoirs):
    plant = parse_plant(PLANT)
    engine = Engine(plant)
    *_, tick = map(
        without_failure, harness.run(engine, [Reading(START, "level", 3), Reading(START + 60, "level", 0.5)])
    )
    assert [(estimate.quantity, estimate.mean) for estimate in tick.estimates] == [("stored", 100)]
    assert [alarm_title(event.alarm) for event in tick.alarms] == ["north is running dry"]
    assert Engine(plant, engine.checkpoint()).tick(START + 120).estimates[0].mean == 100

    assert [answer.headline for answer in answers(plant, tick)] == ["100 m3"]
    [process] = outline(plant, tick).processes
    assert (process.heading, process.has_what_ifs) == ("Reservoir", False)
    assert [(chart.title, chart.unit, chart.limits) for chart in process.charts] == [
        ("Water in store", "m3", [Limit(200, "Reserve")])
    ]


def test_it_appears_in_a_replays_files_and_report(with_reservoirs, tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    (tmp_path / "a.csv").write_text("time,level\n2026-01-31 12:00,3\n2026-01-31 12:01,2\n2026-01-31 12:02,2.5\n")
    arguments = [str(tmp_path / "plant.toml"), str(tmp_path / "a.csv"), "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(replay, arguments, catch_exceptions=False).exit_code == 0
    assert ",north,stored,m3,500" in (tmp_path / "out/estimates.csv").read_text(encoding="utf-8")
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Water in store" in report
    assert "Reserve" in report
