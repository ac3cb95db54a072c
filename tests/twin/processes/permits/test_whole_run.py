import numpy as np
import pytest

from twin.processes.permits.section import Permit
from twin.processes.permits.whole_run import kept


def days(*members):
    return np.array(members, dtype=float).T.repeat(96, axis=0)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"statistic": "maximum"}, [False, False, False, True]),
        ({"statistic": "mean", "window": "2 d"}, [True, False, False, True]),
        ({"statistic": "mean", "window": "month"}, [True, True, False, True]),
        ({"statistic": "mean", "window": "2 d", "min_temperature": "12 degC"}, [True] * 4),
    ],
)
def test_a_run_keeps_a_permit_only_if_every_window_does(keys, expected):
    values = days([1, 2.9, 1, 1], [1, 2.5, 2.5, 1], [3, 3, 1, 2], [2, 2, 2, 2])
    permit = Permit(of="nh4", limit="2 mg/L", **keys)
    assert kept(permit, values, 0 * values + 1_000, 0 * values + 10).tolist() == expected


def test_flow_weighs_the_mean():
    """(1 × 3 + 4 × 1) / 4 = 1.75 and (1 × 1 + 4 × 3) / 4 = 3.25."""
    permit = Permit(of="nh4", limit="2 mg/L", statistic="mean", window="2 d", weighting="flow")
    values = days([1, 4], [1, 4])
    assert kept(permit, values, days([3, 1], [1, 3]), 0 * values + 15).tolist() == [True, False]
