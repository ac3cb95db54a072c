"""Turns a sewer's inflow forecast into the flow of a line, which may receive all of that inflow or only a part."""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.contract import Inflow
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.section.line import Driver, Line


def line_inflow(inflow: Inflow | None, logbook: Logbook, flow: Driver) -> Floats | None:
    """The forecast of the line's flow signal (m3/d) after the logbook's last slot: [slots, members].

    The sewer's forecast is scaled by the ratio of the two flows over the last day. Returns None if that is not known.
    """
    if inflow is None:
        return None
    own = logbook.at(flow.signal or "", inflow.slot - np.arange(SLOTS_PER_DAY)[::-1])
    known = np.isfinite(own)
    if not known.any():
        return None
    taken = own[known].mean()
    delivered = inflow.recent[known].mean()
    if not (taken > 0 and delivered > 0):
        return None
    slots = np.clip(np.arange(SLOTS_PER_DAY) + logbook.last - inflow.slot, 0, SLOTS_PER_DAY - 1)
    return np.asarray(inflow.coming[slots] * (taken / delivered), dtype=float)


def under_inflow(line: Line, measured: Measured, inflow: Floats, dry_flow: Floats) -> Measured:
    """The drivers with ``inflow`` (m3/d) as their flow, and with the influent's probes diluted by its rain."""
    signal = line.flow.signal or ""
    dilution = np.maximum(measured[signal], dry_flow) / np.maximum(inflow, dry_flow)
    probes = {each.signal for each in line.influent.analyses.values() if each.signal}
    return {**measured, signal: inflow, **{probe: measured[probe] * dilution for probe in probes}}
