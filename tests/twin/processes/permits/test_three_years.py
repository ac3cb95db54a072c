"""The German 4-of-5 rule leaves out results that are older than three years (AbwV, § 6 (1))."""

from functools import cache

import numpy as np
import pytest

from tests.weeks import Twin, at, days, line
from twin.basics.slots import SLOTS_PER_DAY, slot_at
from twin.engine import checkpoint

RULE = line(
    'limit = "4 mg/L", statistic = "failures", window = "3 years", composite = "2 h", samples = 5, allowed_failures = 1'
)


@cache
def first_day():
    return Twin(RULE).run(days(0, 1), 1, hours=24).engine.checkpoint()


def restarted_after_years(bad_from, bad_until):
    """A twin with no journal and 1,400 recorded days. The ammonium was too high between so many days ago."""
    memory = checkpoint.decode(first_day())
    age = np.arange(1_400 * SLOTS_PER_DAY)[::-1]
    slots = slot_at(at(0)) - age
    record = memory.record.signals["nh4"]
    record.means.put(slots, np.where((age < bad_from * SLOTS_PER_DAY) & (age >= bad_until * SLOTS_PER_DAY), 6.0, 1.0))
    record.counts.put(slots, 1.0)
    return Twin(RULE, checkpoint.encode(memory)).run(days(1, 1.25), 1.25).edited(RULE)


@pytest.mark.slow
@pytest.mark.parametrize(("bad_from", "bad_until", "exceeded"), [(1_100, 800, True), (1_400, 1_100, False)])
def test_a_failure_counts_for_three_years_and_no_longer(bad_from, bad_until, exceeded):
    """The oldest of the four earlier samples falls between 1,096 and 822 days ago."""
    twin = restarted_after_years(bad_from, bad_until).run(days(1.25, 1.5, nh4=6), 1.5, hours=1)
    assert ("permit_exceeded/line/ammonium" in twin.active) == exceeded
    kept = checkpoint.decode(twin.engine.checkpoint()).record.signals["nh4"].means.values
    assert 1_096 <= len(kept) / SLOTS_PER_DAY < 1_099
