"""What an operator reads about a permit."""

from __future__ import annotations

from twin.basics.durations import DAY
from twin.presentation.numbers import chance, format_duration
from twin.processes.permits.section import Permit

_NITRIFICATION = "Check the aeration, the sludge age and the incoming load"
_DENITRIFICATION = "Check the internal recycle, the carbon supply and oxygen in the anoxic zone"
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
        "mean": f"{'flow-weighted ' if permit.weighting == 'flow' else ''}mean {over}",
        "percentile": f"percentile {permit.percentile or 0:g} {over}",
        "failures": f"{permit.failures_allowed} of {permit.samples} samples may fail {over}{ceiling}",
    }[permit.statistic]
    return f"the limit of {_amount(permit.limit_value)} {permit.unit} {_SUBSTANCES[permit.of][0]} ({rule})"


def _amount(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def risk_of_exceeding(permit: Permit, probability: float) -> str:
    """``probability`` is that of complying. The result has no full stop."""
    alarm_risk = 1 - permit.confidence
    risk = chance(1 - probability, alarm_risk)
    return f"{risk} risk of exceeding {terms(permit)}; the alarm is at {100 * alarm_risk:.6g} %"


def at_risk(permit: Permit, probability: float, statistic: float | None, wait: float | None, doubt: str) -> str:
    """``wait`` is the likely time to the first exceedance in seconds."""
    found = chance(probability, permit.confidence)
    sentences = [f"the probability of keeping {terms(permit)} is {found}; {100 * permit.confidence:g} % is wanted."]
    if statistic is not None:
        sentences.append(f"Expect about {_amount(statistic)} {permit.unit}.")
    if wait is not None:
        sentences.append(f"If it is exceeded, then {f'in about {format_duration(wait)}' if wait >= 120 else 'now'}.")
    return " ".join([*sentences, f"{_SUBSTANCES[permit.of][1]}.", doubt]).strip()


def exceeded(permit: Permit, estimated: bool) -> str:
    source = "the model's estimate" if estimated else "the probes"
    verdict = {"maximum": "is exceeded", "failures": "is probably exceeded if samples are taken"}.get(
        permit.statistic, "is exceeded, or can no longer be kept" if permit.window_days else "is exceeded"
    )
    return f"by {source}, {terms(permit)} {verdict}. Confirm it with a sample. {_SUBSTANCES[permit.of][1]}."


def exceeded_earlier(permit: Permit, ago: float) -> str:
    return (
        f"readings that came late show that {terms(permit)} was exceeded {format_duration(ago)} ago. Look at the trend."
    )
