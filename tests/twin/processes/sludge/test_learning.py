from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.logbook import KEPT, Logbook
from twin.processes.sludge.forecast.learned_forecast import ForecastTarget, last_reading, learn
from twin.processes.sludge.process import MAX_TRAINING_AGE


def test_learners_are_the_same_from_a_full_logbook_that_has_since_lost_its_oldest_days_and_gained_wild_ones():
    random, slot = np.random.default_rng(0), 20_000 * SLOTS_PER_DAY
    names, targets = ("nh4", last_reading("nh4"), "flow"), [ForecastTarget("nh4", ["nh4", "flow"], ZoneInfo("UTC"))]
    then = Logbook(slot, {name: random.uniform(1, 3, KEPT).astype(np.float32) for name in names})
    later = replace(then, columns=dict(then.columns))
    for step in range(1, MAX_TRAINING_AGE + 1):
        later.write(slot + step, dict.fromkeys(names, 50.0))
    first, again = (learn(targets, logbook, slot, 0).learners["nh4"].forecast(then) for logbook in (then, later))
    np.testing.assert_array_equal(first.medians, again.medians)
    np.testing.assert_array_equal(first.spread, again.spread)
