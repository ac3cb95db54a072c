"""How a kind of process describes itself to the console and to the report. Neither of those knows any kind by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from connectors.records import Estimate
from twin.presentation.numbers import format_duration

Page = Literal["console", "report"]
Verdict = Literal["yes", "at_risk", "no", "unknown"]

NO_RESULT_YET = "The twin has no result yet."
_AT_ONCE = 0.25  # hours; an event that is expected within the present time step is said to be happening now


@dataclass(frozen=True)
class Limit:
    """A horizontal line in a chart."""

    value: float
    label: str


@dataclass(frozen=True)
class EstimateChart:
    """Published quantities over time. The first one gives the chart its unit, and by default its heading."""

    group: str  # the heading under which the console gathers charts
    quantities: Sequence[str]
    heading: str = ""
    limits: Sequence[Limit] = ()
    is_probability: bool = False
    others_are_targets: bool = False  # the quantities after the first say what the first should be
    exceedance_alarm: str = ""  # the report shades the times at which this alarm was active
    only_in: Page | None = None


@dataclass(frozen=True)
class SignalChart:
    """A signal's readings over time. Its limits are in the signal's unit."""

    group: str
    signal: str
    heading: str
    limits: Sequence[Limit] = ()
    samples: Sequence[str] = ()  # signals of laboratory results in the same unit, which are drawn as dots
    with_forecast: bool = False


ChartPlan = EstimateChart | SignalChart


def target_probability(probability: float) -> Limit:
    return Limit(probability, f"Target {100 * probability:g} %")


@dataclass(frozen=True)
class Answer:
    """One card of the console's overview. The API sends it under these field names."""

    process: str
    question: str
    verdict: Verdict
    headline: str
    detail: str
    doubt: str = ""  # why the result is degraded
    series: str = ""  # the name under which the history route gives the probability
    wanted: float | None = None  # the probability at which the alarm is raised


@dataclass(frozen=True)
class Card:
    """A question of the overview, with the probability that answers it."""

    process: str
    question: str
    quantity: str = ""
    threshold: float | None = None

    def answer(self, verdict: Verdict, headline: str, detail: str, doubt: str = "") -> Answer:
        series = f"estimate/{self.process}/{self.quantity}" if self.quantity else ""
        return Answer(self.process, self.question, verdict, headline, detail, doubt, series, self.threshold)

    def unknown(self, estimate: Estimate | None) -> Answer:
        return self.answer("unknown", "Unknown", estimate.reason if estimate else NO_RESULT_YET)


def when_expected(hours: float) -> str:
    return f"in about {format_duration(3_600 * hours)}" if hours >= _AT_ONCE else "now"


@dataclass(frozen=True)
class LabSample:
    """A laboratory result that an operator can enter, and what a new result is checked against."""

    signal: str
    label: str
    delay: float  # seconds after the sampling from which the result counts
    oldest: float  # seconds after which a result is of no more use
    probes: Sequence[str]  # signals that measure the same substance at the same place
    is_trace: bool  # whether the usual results are tenths of a mg/L
    composite: float = 0.0  # seconds over which the sample is collected
    quantity: str | None = None  # the twin's own estimate of it


@dataclass(frozen=True)
class Requirement:
    """A disinfection target or an effluent permit, whose probability is published as ``probability_KEY``."""

    kind: Literal["target", "permit"]
    key: str
    limit: float
    unit: str
    confidence: float  # the probability that it needs to count as met
    quantity: str  # which must stay above a target, or below a permit's limit
    terms: str = ""  # the requirement in words
    signals: Sequence[str] = ()  # the probes whose sum is compared with the limit
    covers_next_day: bool = False  # whether the probability is about the next 24 h, so that a record can test it
    daily_credits: Mapping[str, str] = field(default_factory=dict)  # for each organism, the quantity of its CT credit


@dataclass(frozen=True)
class Caveat:
    """What a replay cannot test about a process. ``contradicted_by`` are kinds of alarm that cast doubt on it."""

    headline: str
    detail: str
    contradicted_by: Sequence[str] = ()
