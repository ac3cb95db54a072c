"""What the plant file's top level needs to know of the section of any kind of process."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

from twin.plant.changes import Lever
from twin.plant.fields import SignalUse
from twin.plant.sections import Section


class ProcessSection(Section):
    """A section such as ``[ozone.NAME]`` or ``[sludge.NAME]``, which describes one process."""

    def signal_uses(self) -> Iterator[SignalUse]:
        """Every place in the section that names a signal."""
        raise NotImplementedError

    @property
    def forecast_signals(self) -> list[str]:
        """The signals whose readings the process forecasts."""
        return []

    def probe_locations(self) -> Mapping[str, Hashable]:
        """For each probe's signal, what it measures and where. Probes with equal entries are compared."""
        return {}

    def levers(self) -> dict[str, Lever]:
        """What can be changed in a what-if. A process that has none answers no what-ifs."""
        return {}
