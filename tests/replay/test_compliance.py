from datetime import datetime

import pytest

from replay.report.verdict import verdict
from replay.summary import summarise
from tests.plants import HOUR, pick
from tests.replay.recordings import LINE, estimate, event, quarters, recorded, tick

EXCEEDED = "permit_exceeded/line/ammonium"


def ammonium(hours, probability, alarms=(), status="ok"):
    ticks = [tick(t, [estimate(t, "line", "probability_ammonium", probability(hour), status)]) for hour, t in hours]
    recording = recorded(LINE, ticks, alarms=alarms)
    summary = summarise(recording)
    return summary.compliance[0], verdict(recording, summary)["Were the targets and permits met?"][0]


def shares(period):
    return period.met_share, period.short_share, period.exceeded_share, period.unknown_share


def test_a_day_is_shared_among_the_four_states_and_a_shelved_exceedance_counts():
    alarms = [event(12, "suppressed", EXCEEDED), event(13, "unshelved", EXCEEDED), event(14, "cleared", EXCEEDED)]
    permit, finding = ammonium(quarters(0, 24), lambda hour: None if hour < 3 else 0.5 if hour < 9 else 0.8, alarms)
    assert shares(permit.days[0]) == pytest.approx((13 / 24, 6 / 24, 2 / 24, 3 / 24))
    assert (permit.whole.lowest_probability, finding.level) == (0.5, "bad")
    assert "The probe is dry." in finding.detail


def test_time_without_ticks_is_unknown_and_its_days_are_one_row():
    permit, finding = ammonium([*quarters(0, 12), *quarters(96, 120)], lambda hour: 0.99)
    assert [(day.first[-2:], day.last[-2:], day.met_share, day.unknown_share) for day in permit.days] == [
        ("01", "01", 0.5, 0.5),
        ("02", "04", 0, 1),
        ("05", "05", 1, 0),
    ]
    assert permit.whole.met_share == pytest.approx(36 / 120)
    assert finding.answer.startswith("No exceedance (3.5 days not assessed)")


@pytest.mark.parametrize(
    ("probability", "status", "answer"),
    [(0.9, "ok", "Yes"), (0.9, "degraded", "Likely compliant"), (0.7, "ok", "At risk"), (None, "ok", "Unknown")],
)
def test_only_sound_results_earn_a_yes(probability, status, answer):
    assert ammonium(quarters(0, 2), lambda hour: probability, status=status)[1].answer.startswith(answer)


def test_a_gap_at_the_start_is_named_as_such():
    _, finding = ammonium(quarters(0, 24), lambda hour: None if hour < 4 else 0.99)
    assert finding.answer.startswith("No exceedance (first 4 h not assessed)")


def test_days_and_months_are_the_plants_own_also_when_the_clocks_change(zurich):
    start = datetime.fromisoformat("2026-03-29T00:00+01:00").timestamp()
    times = [start + 900 * step for step in range(4 * (23 + 24 + 24 + 1))]
    ticks = [tick(t, [estimate(t, "contactor", "probability_cryptosporidium", float(t < times[-4]))]) for t in times]
    target = summarise(recorded(zurich, ticks)).compliance[0]
    assert [day.hours for day in target.days] == [23, 24, 24, 1]
    assert [(month.first, month.hours, month.met_share) for month in target.months] == [
        ("2026-03-29", 71, 1),
        ("2026-04-01", 1, 0),
    ]


def test_a_days_credit_is_the_one_published_just_after_it(zurich):
    plant = zurich.model_copy(update={"timezone": "UTC"})
    ticks = [tick(t, [estimate(t, "contactor", "daily_ct10_credit_giardia", hour)]) for hour, t in quarters(0, 30)]
    target = summarise(recorded(plant, ticks)).compliance[0]
    found = [(period.ct10_credit["giardia"], period.days_without_credit) for period in (*target.days, target.whole)]
    assert found == [(24.75, 0), (29.75, 1), (24.75, 1)]


def test_the_lowest_figures_of_a_zurich_day(zurich, zurich_ticks):
    start = datetime.fromisoformat("2004-04-12T00:00+02:00").timestamp()
    own = [each for each in zurich_ticks if start <= each.time < start + 24 * HOUR]
    day = summarise(recorded(zurich, zurich_ticks)).compliance[0].days[2]
    assert (day.first, shares(day)) == ("2004-04-12", (0, 1, 0, 0))
    assert day.worst == min(pick(each, "log_inactivation").q50 for each in own)
    assert day.lowest_probability == min(pick(each, "probability_cryptosporidium").q50 for each in own)


def test_stated_probabilities_meet_the_outcome_of_the_following_day():
    """Hours 48 to 120 are scored. The exceedance from hour 100 to 101 lies in the day after hours 76 to 100."""
    alarms = [event(100, "raised", EXCEEDED), event(101, "cleared", EXCEEDED)]
    permit, _ = ammonium(quarters(0, 144), lambda hour: 0.3 if 88 <= hour < 101 else 0.9, alarms)
    low, high = permit.reliability
    assert (low.stated, low.held, low.cases) == pytest.approx((0.3, 0, 13))
    assert (high.stated, high.held, high.cases) == pytest.approx((0.9, 48 / 60, 60))
