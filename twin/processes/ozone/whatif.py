"""Another residual, flow or temperature for the members of a contactor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.models.contactor import FASTEST_DECAY, Stage
from twin.plant.changes import Change
from twin.processes.comparison import Chance, Comparison, Question, effect, probability
from twin.processes.ozone.assessment import Members
from twin.processes.ozone.evidence import Ensemble, Evidence

WARMING = (0.103, 0.021)  # 1/K: how ln(k) rises with temperature in Lake Zurich's water (Neumann 2007, table 1)


def _warming(evidence: Evidence) -> tuple[float, float] | None:
    """The mean and standard deviation of that exponent, by the plant's own experiments."""
    laboratory, fit = evidence.contactor.laboratory, evidence.regression
    if not (laboratory and fit and "temperature" in laboratory.factors):
        return None
    row = 1 + list(laboratory.factors).index("temperature")
    return float(fit.parameters[row]), float(np.sqrt(fit.covariance[row, row]))


def _moved(evidence: Evidence, values: Floats, change: Change) -> Floats:
    """A new value is set by the same instruments, so the members keep their errors."""
    now = np.median(values, keepdims=True)
    then = change.applied(now)
    evidence.contactor.levers()[change.key].check(change, float(then[0]))
    if change.key == "flow" or change.kind == "share":
        return np.asarray(values * then / np.maximum(now, 1e-12))
    return np.asarray(values + then - now)


def _changed(ensemble: Ensemble, changes: Sequence[Change]) -> Members:
    members, evidence = ensemble.members, ensemble.evidence
    for change in changes:
        if change.key == "residual":
            members = replace(members, inlet=np.maximum(_moved(evidence, members.inlet, change), 0))
        elif change.key == "flow":
            flow = _moved(evidence, members.flow, change)
            chambers = [Stage(each.residence_time * members.flow / flow, each.tanks) for each in members.chambers]
            members = replace(members, flow=flow, chambers=chambers)
        else:
            temperature, (mean, spread) = _moved(evidence, members.temperature, change), _warming(evidence) or WARMING
            faster = np.exp((mean + spread * ensemble.draws.normal("warming")) * (temperature - members.temperature))
            members = replace(members, temperature=temperature, decay=np.minimum(members.decay * faster, FASTEST_DECAY))
    return members


def compare(ensemble: Ensemble, question: Question, doubt: str) -> Comparison:
    if question.days > 1:
        raise InputError("A contactor settles within hours, so its what-if has no days. Leave them out.")
    base, scenario = (_changed(ensemble, question.given + more) for more in ((), question.changes))
    effects = [
        effect("log_inactivation", "log", base.log_inactivation, scenario.log_inactivation, better=1),
        effect("inlet_residual", "mg/L", base.inlet, scenario.inlet, better=0),
        effect("k_o3", "1/h", base.decay, scenario.decay, better=0),
    ]
    chances = []
    for name, target in ensemble.evidence.contactor.targets.items():
        both = [probability(members.probability(target.log), ensemble.draws.count) for members in (base, scenario)]
        chances.append(
            Chance(name, f"{target.log:g} log Cryptosporidium inactivation", target.confidence, both[0], both[1])
        )
    doubts = [doubt] * bool(doubt)
    if not _warming(ensemble.evidence) and any(c.key == "temperature" for c in question.given + question.changes):
        doubts.append("No laboratory results show how this water's decay follows temperature; Lake Zurich's stand in.")
    return Comparison(effects, chances, doubts)
