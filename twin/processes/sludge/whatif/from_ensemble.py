"""What-ifs for a line from a calibrated ensemble, after Lindblom, Jeppsson and Sin (2020)."""

from __future__ import annotations

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.comparison import Comparison, Question
from twin.processes.sludge.model.dynamics import DRY_MARGIN, Dynamics
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.section.ensemble import Calibrated
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.whatif import long_run

MEMBERS = 128
FEW = 10  # with fewer effective parameter sets than this, the answer warns that its ranges are too narrow
STEADY = "Without an archive each signal keeps its typical value, so there is no rain and no peak flow."


def compare(
    line: Line, zone: ZoneInfo, ensemble: Calibrated, question: Question, course: long_run.Course | None = None
) -> Comparison:
    """Both cases start from each member's steady state under the first week's usual conditions, before any change."""
    dynamics = Dynamics(line.model_copy(update={"ensemble": None}), zone, ensemble.members(MEMBERS))
    doubts = [] if course else [STEADY]
    if course is None:
        typical = {signal: value.repeat(SLOTS_PER_DAY, axis=0) for signal, value in dynamics.model.typical.items()}
        course = long_run.Course(1, typical, np.full((SLOTS_PER_DAY, 1), DRY_MARGIN * line.flow.typical))
    usual = {
        signal: np.median(values[: 7 * SLOTS_PER_DAY], keepdims=True) for signal, values in course.measured.items()
    }
    start = dynamics.settled(dynamics.unknowns.at_rest(MEMBERS), course.first, usual)
    independent = min(1 / float(np.sum(ensemble.weights**2)), MEMBERS)  # the effective sample size
    if independent < FEW:
        doubts.append(f"The calibration counts as only {independent:.1f} sets, so these bands are too narrow.")
    answer = long_run.compare(dynamics, Readout(dynamics, {}, {}), start, course, question, None, independent)
    return replace(answer, doubts=answer.doubts + doubts)
