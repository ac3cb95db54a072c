import pytest
from pydantic import ValidationError
from scipy.stats import binom

from twin.processes.permits.section import Permit

MEAN = {"statistic": "mean", "window": "month"}
FAILURES = {"statistic": "failures", "window": "year", "samples": 24, "allowed_failures": "eu"}


def permit(**keys):
    return Permit(**{"of": "nh4", "limit": "2 mg/L", **keys})


@pytest.mark.parametrize(
    ("limit", "value", "unit"), [("2 mg/L", 2, "mg/L"), ("3 g/m3", 3, "mg/L"), ("100 lb/d", 45.359237, "kg/d")]
)
def test_a_limit_is_a_concentration_or_a_load(limit, value, unit):
    assert (permit(limit=limit).limit_value, permit(limit=limit).unit) == (pytest.approx(value), unit)


def test_the_eu_table_is_the_95th_percentile_of_a_binomial_but_for_351_samples():
    allowed = {n: permit(**FAILURES | {"samples": n}).failures_allowed for n in range(4, 366)}
    assert [n for n in allowed if allowed[n] != binom.ppf(0.95, n, 0.05)] == [351]
    assert allowed[351] == 25


@pytest.mark.parametrize(
    ("keys", "place", "mend"),
    [
        ({"limit": 2}, "limit", '"2 mg/L"'),
        ({"limit": "2 m3"}, "limit", "mg/L, kg/d or lb/d"),
        ({"limit": "-2 kg/d"}, "limit", "above zero"),
        ({"window": "2 h"}, "window", 'statistic = "mean"'),
        ({"signals": ["a", "a"]}, "signals", "only once"),
        ({"statistic": "mean"}, "statistic", "Add window"),
        (MEAN | {"window": "monthly"}, "window", '"month"'),
        (MEAN | {"window": "20 min"}, "window", "multiple of 15 min"),
        (MEAN | {"window": "80 h"}, "window", '"3 d"'),
        (MEAN | {"window": "1097 d"}, "window", "3 years"),
        (MEAN | {"window": "4 years"}, "window", "3 years"),
        ({"limit": "2 mg P/L"}, "limit", "counts phosphorus, but this is nh4"),
        (MEAN | {"week_starts": "sunday"}, "week_starts", 'window = "week"'),
        (MEAN | {"limit": "9 kg/d", "weighting": "flow"}, "weighting", "Remove weighting"),
        (MEAN | {"statistic": "percentile", "percentile": 0.95}, "percentile", "such as 95"),
        ({"statistic": "percentile", "percentile": 95, "window": "2 h"}, "window", "whole days"),
        (FAILURES | {"samples": 3}, "samples", "4 to 365"),
        (FAILURES | {"window": "week"}, "samples", "only 7 samples"),
        (FAILURES | {"allowed_failures": 24}, "allowed_failures", "fewer than 24"),
        (FAILURES | {"allowed_failures": True}, "allowed_failures", "whole number"),
        (FAILURES | {"ceiling": "1 mg/L"}, "ceiling", "above the limit"),
        (FAILURES | {"ceiling": "9 kg/d"}, "ceiling", "like mg/L"),
    ],
)
def test_a_mistake_is_placed_and_its_mend_named(keys, place, mend):
    with pytest.raises(ValidationError) as raised:
        permit(**keys)
    (problem,) = raised.value.errors()
    error = problem["ctx"]["error"]
    assert (*problem["loc"], *getattr(error, "place", ())) == (place,)
    assert mend in str(error)
