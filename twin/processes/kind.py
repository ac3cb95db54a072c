"""All that the rest of the twin knows of a kind of process. ``registry.py`` lists the kinds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

from connectors.records import Estimate
from twin.plant.process_section import ProcessSection
from twin.plant.schema import Plant
from twin.plant.sections import Section
from twin.processes.display import Answer, Caveat, ChartPlan, LabSample, Requirement

if TYPE_CHECKING:
    from twin.processes.contract import Process
    from twin.processes.measurements import Measurements
    from twin.processes.sludge.compliance.line_record import LineRecord

SectionType = TypeVar("SectionType", bound=ProcessSection)


@dataclass(frozen=True)
class EngineServices:
    """What the engine keeps apart from every model, and lends to a process."""

    measurements: Measurements  # the quarter-hour means on which permits are assessed
    line_record: Callable[[str], LineRecord]
    working_process: Callable[[str], Process | None]  # another process by its name, unless it has failed


class ProcessKind(ABC, Generic[SectionType]):
    """An instance stands for one process of a plant. A subclass overrides what its kind has.

    A subclass imports its model inside ``build``, because every command loads all kinds to read the plant file.
    """

    key: ClassVar[str]  # "ozone" for the sections [ozone.NAME]
    noun: ClassVar[str]  # what one such process is called in a sentence
    heading: ClassVar[str]  # of its page in the console
    section_type: ClassVar[type[ProcessSection]]
    further_sections: ClassVar[Mapping[str, Section]] = {}  # at the plant file's top level, each with its default
    main_quantity: ClassVar[str]  # if this is never known in a replay, the process has had no result
    probe_keys: ClassVar[Collection[str]] = ()  # keys whose signals are compared with the model, and do not drive it
    what_if_period: ClassVar[str] = ""  # what the results of a what-if refer to, if they are not means over days

    # Quantities and fitted parameters in an operator's words. In a family of them, {} is the rest of the name.
    titles: ClassVar[Mapping[str, str]] = {}
    title_families: ClassVar[Mapping[str, str]] = {}
    # Likewise for kinds of alarm: {process} is the process, and {} the last part of the alarm's name.
    alarm_titles: ClassVar[Mapping[str, str]] = {}

    def __init__(self, plant: Plant, name: str, section: SectionType) -> None:
        self.plant = plant
        self.name = name
        self.section = section

    @classmethod
    def check(cls, plant: Plant) -> None:
        """Rules of the plant file that reach beyond one section. They report mistakes as a ``rule`` does."""

    @abstractmethod
    def build(self, services: EngineServices) -> Process:
        """The part that runs in the engine."""

    @abstractmethod
    def describe(self) -> Iterable[str]:
        """How the section was understood, as lines for ``twin check``."""

    def charts(self) -> Iterable[ChartPlan]:
        return ()

    def answers(self, estimates: Mapping[str, Estimate], active_alarms: Collection[str]) -> Iterable[Answer]:
        """The process's cards in the console's overview, from its latest estimate of each quantity."""
        return ()

    def lab_samples(self) -> Iterable[LabSample]:
        return ()

    def requirements(self) -> Iterable[Requirement]:
        return ()

    def caveat(self) -> Caveat | None:
        return None

    def alarms_caused_by_sensors(self) -> dict[str, list[str]]:
        """The alarms that a faulty sensor can cause, each with the signals that can. They are then suppressed.

        No safety or permit alarm belongs here. Nor does the alarm on a line's unexpected laboratory result, because
        that result is the only sign of an upset while the probe is out.
        """
        uses = [use for use in self.section.signal_uses() if not use.occasional]
        drivers = [use.signal for use in uses if use.place[0] not in self.probe_keys]
        return {f"model_error/{self.name}/{use.signal}": [use.signal, *drivers] for use in uses}

    def title(self, quantity: str) -> str:
        """Of two families whose prefixes start alike, the longer prefix counts."""
        if quantity in self.titles:
            return self.titles[quantity]
        families = {**_ERROR_MODEL_TITLES, **self.title_families}
        prefix = max(filter(quantity.startswith, families), key=len, default=None)
        return families[prefix].format(quantity.removeprefix(prefix)) if prefix else quantity


# The parameters of the bias description, which every scheduled fit estimates for each of its signals.
_ERROR_MODEL_TITLES = {
    "alpha_": "Model's share of the error at {}",
    "sigma_": "Size of the error at {}",
    "tau_": "Duration of the model's error at {}",
}
