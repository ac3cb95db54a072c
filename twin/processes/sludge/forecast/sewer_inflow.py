"""A sewer's inflow forecast, as the flow of a line that takes all of it or a share."""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.contract import Inflow
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.section.line import Driver, Line


def line_inflow(inflow: Inflow | None, logbook: Logbook, flow: Driver) -> Floats | None:
    """What the line's flow signal will read after the logbook's last slot: [slots, members]."""
    if inflow is None:
        return None
    own = logbook.at(flow.signal or "", inflow.slot - np.arange(SLOTS_PER_DAY)[::-1])
    known = np.isfinite(own)
    taken, delivered = (own[known].mean(), inflow.recent[known].mean()) if known.any() else (0.0, 0.0)
    if not (taken > 0 and delivered > 0):
        return None
    slots = np.clip(np.arange(SLOTS_PER_DAY) + logbook.last - inflow.slot, 0, SLOTS_PER_DAY - 1)
    return np.asarray(inflow.coming[slots] * (taken / delivered), dtype=float)


def under_inflow(line: Line, measured: Measured, inflow: Floats, dry_flow: Floats) -> Measured:
    """The drivers with this flow in place of their own. Rain dilutes what the influent's probes will read."""
    signal = line.flow.signal or ""
    dilution = np.maximum(measured[signal], dry_flow) / np.maximum(inflow, dry_flow)
    probes = {each.signal for each in line.influent.analyses.values() if each.signal}
    return {**measured, signal: inflow, **{probe: measured[probe] * dilution for probe in probes}}
