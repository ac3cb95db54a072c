"""The descriptions of permits and the messages of their alarms."""

from __future__ import annotations

from twin.basics.durations import DAY
from twin.presentation.numbers import chance, format_duration
from twin.processes.permits.section import Permit

_NITRIFICATION = "Check the aeration, the sludge age and the incoming load"
_DENITRIFICATION = "Check the internal recycle, the carbon supply and oxygen in the anoxic zone"
# For each substance: its name, and what to check when it is too high.
_SUBSTANCES = {
    "nh4": ("ammonium", _NITRIFICATION),
    "tkn": ("Kjeldahl nitrogen", _NITRIFICATION),
    "no3": ("nitrate", _DENITRIFICATION),
    "tin": ("inorganic nitrogen", "Check the aeration if ammonium is high, the recycle and carbon if nitrate is"),
    "tn": ("total nitrogen", "Check the aeration if ammonium is high, the recycle and carbon if nitrate is"),
    "tss": ("suspended solids", "Check the sludge blanket, the return sludge and the flow to the clarifiers"),
    "cod": ("COD", "Check for solids leaving the clarifiers and for an unusual influent"),
    "bod5": ("BOD5", "Check the aeration, and for solids leaving the clarifiers"),
    "po4": ("phosphate", "Check the dosing, and for nitrate or oxygen in the anaerobic zone"),
    "tp": ("total phosphorus", "Check the dosing and the anaerobic zone, and for solids leaving the clarifiers"),
}


def terms(permit: Permit) -> str:
    """The permit as a noun phrase, such as "the limit of 2 mg/L ammonium (mean over the month)"."""
    window = permit.window or DAY
    over = f"over the {window}" if isinstance(window, str) else f"over {format_duration(window)}"
    ceiling = f", none above {permit.ceiling.value:.4g}" if permit.ceiling else ""
    rule = {
        "maximum": "maximum",
        "mean": f"flow-weighted mean {over}" if permit.weighting == "flow" else f"mean {over}",
        "percentile": f"percentile {permit.percentile or 0:g} {over}",
        "failures": f"{permit.failures_allowed} of {permit.samples} samples may fail {over}{ceiling}",
    }[permit.statistic]
    substance, _ = _SUBSTANCES[permit.of]
    return f"the limit of {_amount(permit.limit_value)} {permit.unit} {substance} ({rule})"


def _amount(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def risk_of_exceeding(permit: Permit, probability: float) -> str:
    """``probability`` is that of complying. The result has no full stop."""
    alarm_risk = 1 - permit.confidence
    risk = chance(1 - probability, alarm_risk)
    return f"{risk} risk of exceeding {terms(permit)}; the alarm is at {100 * alarm_risk:.6g} %"


def at_risk(permit: Permit, probability: float, statistic: float | None, wait: float | None, doubt: str) -> str:
    """``probability`` is that of complying, and ``wait`` is the median time to the first exceedance in seconds."""
    sentences = [f"{risk_of_exceeding(permit, probability)}."]
    if statistic is not None:
        sentences.append(f"The expected value is {_amount(statistic)} {permit.unit}.")
    if wait is not None:
        when = f"in about {format_duration(wait)}" if wait >= 120 else "now"
        sentences.append(f"An exceedance would most likely begin {when}.")
    return " ".join([*sentences, _advice(permit), doubt]).strip()


def exceeded(permit: Permit, estimated: bool) -> str:
    """``estimated`` means that the latest value comes from the model, and not from a probe."""
    source = "model estimate" if estimated else "measured online"
    if permit.statistic == "failures":
        verdict = "would probably be exceeded if samples were taken"
    elif permit.statistic != "maximum" and permit.window_days:
        verdict = "is exceeded or can no longer be met"
    else:
        verdict = "is exceeded"
    return f"{terms(permit)} {verdict} ({source}). Confirm it with a sample. {_advice(permit)}"


def exceeded_earlier(permit: Permit, ago: float) -> str:
    return f"late readings show that {terms(permit)} was exceeded {format_duration(ago)} ago. Check the trend."


def _advice(permit: Permit) -> str:
    _, advice = _SUBSTANCES[permit.of]
    return f"{advice}."
