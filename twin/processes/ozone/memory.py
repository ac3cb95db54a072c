"""The state of a contactor's twin that is saved in a checkpoint. The field names are part of the stored format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from twin.plant.fields import Measured
from twin.plant.fingerprint import fingerprint
from twin.processes.fits import ModelErrorTracker
from twin.processes.inputs import History
from twin.processes.ozone.batch import BatchMemory
from twin.processes.ozone.caution import KnownDecay
from twin.processes.ozone.contradictions import ContradictionMemory
from twin.processes.ozone.corroboration import CorroborationMemory, SuspectPeriods
from twin.processes.ozone.electrode_filter import prior
from twin.processes.ozone.electrodes import ElectrodeMemory
from twin.processes.ozone.offsets import Drift
from twin.processes.ozone.section import Contactor


@dataclass(frozen=True)
class Shares:
    """The last sensitivity analysis: the first-order index of each input."""

    time: float
    of: dict[str, float]


@dataclass
class Memory:
    fingerprint: str  # of the settings that the estimates depend on
    electrodes: ElectrodeMemory
    histories: dict[str, History] = field(default_factory=dict)
    batch: BatchMemory = field(default_factory=BatchMemory)
    last_stopped: float | None = None
    shares: Shares | None = None
    drift: Drift = field(default_factory=Drift)
    adequacy: ModelErrorTracker = field(default_factory=ModelErrorTracker)  # of first-order decay in the batch reactor
    corroboration: CorroborationMemory = field(default_factory=CorroborationMemory)
    contradictions: ContradictionMemory = field(default_factory=ContradictionMemory)
    doubted: SuspectPeriods = field(default_factory=SuspectPeriods)
    known_decay: KnownDecay | None = None


def blank_memory(contactor: Contactor, units: Mapping[str, str]) -> Memory:
    """The memory of a new twin. ``units`` are those of the continuous signals.

    The fingerprint covers what the estimated offsets and decay constants depend on, so limits and targets may be edited
    without losing them.
    """
    facts: list[object] = [contactor.offsets.correlation, contactor.batch and contactor.batch.calibration]
    facts += [(chamber.volume.centre, chamber.tanks.centre) for chamber in contactor.chambers]
    for electrode in contactor.electrodes:
        vessel = electrode.vessel and electrode.vessel.volume.centre / electrode.vessel.flow.centre
        facts += [electrode.signal, contactor.position(electrode), vessel, electrode.offset, electrode.gain]
    facts += [contactor.flow.signal if isinstance(contactor.flow, Measured) else contactor.flow.centre]
    facts += sorted(units.items())
    return Memory(fingerprint(*facts), ElectrodeMemory(prior(contactor)))


def measured_part(memory: Memory, blank: Memory) -> Memory:
    """The part that is kept after an edit of the plant file or a model failure: the readings and the sensor checks."""
    return replace(
        blank,
        histories=memory.histories,
        last_stopped=memory.last_stopped,
        corroboration=memory.corroboration,
        contradictions=memory.contradictions,
        doubted=memory.doubted,
    )
