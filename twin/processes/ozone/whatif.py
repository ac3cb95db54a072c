"""What-if questions for a contactor: the present ensemble at another residual, flow or temperature."""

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

# Mean and standard deviation (1/K) of the rise of ln(k) with temperature in Lake Zurich water (Neumann 2007, table 1).
LAKE_ZURICH_COEFFICIENT = (0.103, 0.021)


def _temperature_coefficient(evidence: Evidence) -> tuple[float, float] | None:
    """Mean and standard deviation (1/K) of the rise of ln(k) with temperature, from the plant's own experiments."""
    laboratory = evidence.contactor.laboratory
    fit = evidence.regression
    if not (laboratory and fit and "temperature" in laboratory.factors):
        return None
    row = 1 + list(laboratory.factors).index("temperature")
    return float(fit.parameters[row]), float(np.sqrt(fit.covariance[row, row]))


def _shifted(evidence: Evidence, values: Floats, change: Change) -> Floats:
    """Move the median to the requested value. The same instruments would measure it, so members keep their errors."""
    now = np.median(values, keepdims=True)
    then = change.applied(now)
    evidence.contactor.levers()[change.key].check(change, float(then[0]))
    if change.key == "flow" or change.kind == "share":
        return np.asarray(values * then / np.maximum(now, 1e-12))
    return np.asarray(values + then - now)


def _changed(ensemble: Ensemble, changes: Sequence[Change]) -> Members:
    members = ensemble.members
    evidence = ensemble.evidence
    for change in changes:
        if change.key == "residual":
            members = replace(members, inlet=np.maximum(_shifted(evidence, members.inlet, change), 0))
        elif change.key == "flow":
            flow = _shifted(evidence, members.flow, change)
            chambers = [Stage(each.residence_time * members.flow / flow, each.tanks) for each in members.chambers]
            members = replace(members, flow=flow, chambers=chambers)
        else:
            temperature = _shifted(evidence, members.temperature, change)
            mean, deviation = _temperature_coefficient(evidence) or LAKE_ZURICH_COEFFICIENT
            coefficient = mean + deviation * ensemble.draws.normal("warming")
            decay = members.decay * np.exp(coefficient * (temperature - members.temperature))
            members = replace(members, temperature=temperature, decay=np.minimum(decay, FASTEST_DECAY))
    return members


def compare(ensemble: Ensemble, question: Question, doubt: str) -> Comparison:
    if question.days > 1:
        raise InputError("A contactor settles within hours, so its what-if has no days. Leave them out.")
    base = _changed(ensemble, question.given)
    scenario = _changed(ensemble, question.given + question.changes)
    effects = [
        effect("log_inactivation", "log", base.log_inactivation, scenario.log_inactivation, better=1),
        effect("inlet_residual", "mg/L", base.inlet, scenario.inlet, better=0),
        effect("k_o3", "1/h", base.decay, scenario.decay, better=0),
    ]
    chances = []
    for name, target in ensemble.evidence.contactor.targets.items():
        before = probability(base.probability(target.log), ensemble.draws.count)
        after = probability(scenario.probability(target.log), ensemble.draws.count)
        label = f"{target.log:g} log Cryptosporidium inactivation"
        chances.append(Chance(name, label, target.confidence, before, after))
    doubts = [doubt] if doubt else []
    changes_temperature = any(change.key == "temperature" for change in question.given + question.changes)
    if changes_temperature and not _temperature_coefficient(ensemble.evidence):
        doubts.append("No laboratory results show how temperature affects decay here, so Lake Zurich's are used.")
    return Comparison(effects, chances, doubts)
