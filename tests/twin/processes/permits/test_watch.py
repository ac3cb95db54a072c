import numpy as np
import pytest
from pydantic import TypeAdapter
from pytest import approx
from scipy.stats import binom, norm

from tests.twin.processes.permits.rig import LOST, MEMBERS, SURE, Rig
from twin.processes.permits.watch import PermitMemory

SAVED = TypeAdapter(PermitMemory)
GERMAN = {"statistic": "failures", "window": "20 d", "composite": "2 h", "samples": 5, "allowed_failures": 1}
GERMAN |= {"ceiling": "4 mg/L"}
KINDS = [
    {},
    {"statistic": "mean", "window": "2 h", "weighting": "flow", "min_temperature": "12 degC"},
    {"statistic": "mean", "window": "day", "limit": "2 kg/d"},
    {"statistic": "mean", "window": "month", "weighting": "flow", "min_temperature": "12 degC"},
    {"statistic": "percentile", "window": "7 d", "percentile": 90, "composite": "1 h"},
    {"statistic": "failures", "window": "week", "samples": 4, "allowed_failures": "eu"},
    GERMAN,
]


def mean(window, **keys):
    return Rig(statistic="mean", window=window, **keys)


def test_a_maximum_counts_the_trajectories_that_cross_it():
    values = np.ones((96, MEMBERS))
    values[23:30, :30] = 3
    answer = Rig().feed(1, 1).ask(values)
    assert (answer.probability.mean, answer.probability.status) == (approx(70.5 / 101), "ok")
    assert (answer.statistic.q50, answer.statistic.q95, answer.first_exceedance.q50) == (1, 3, 6)
    assert (answer.at_risk.alarm, answer.at_risk.priority) == ("permit_at_risk/line/k", "medium")
    assert (answer.at_risk.excess, answer.at_risk.deadband) == approx((0.8 - 70.5 / 101, (100.5 / 101 - 0.8) / 2))
    assert all(
        words in answer.at_risk.message for words in ("2 mg/L ammonium", "30 % risk", "in about 6 h", "aeration")
    )
    assert (answer.exceeded.alarm, answer.exceeded.priority, answer.exceeded.excess) == (
        "permit_exceeded/line/k",
        "high",
        -1,
    )


def test_a_clean_ensemble_is_not_certainty_and_has_no_time_of_exceedance():
    answer = Rig(confidence=0.99).feed(1, 1).ask(1)
    assert (answer.probability.mean, answer.first_exceedance.status) == (approx(SURE), "unknown")
    assert answer.at_risk.excess <= -answer.at_risk.deadband


def test_a_value_at_the_limit_complies():
    rig = mean("2 h", limit="0.3 mg/L").feed(0.3, 3)
    assert (rig.watch.breached(), rig.ask(0.3).probability.mean) == (False, approx(SURE))


def test_a_rolling_mean_joins_the_record_with_the_outlook():
    answer = mean("2 h").feed(1, 2).ask(4)  # three slots of eight: (5 + 12) / 8 > 2
    assert (answer.first_exceedance.q50, answer.probability.mean) == approx((0.75, LOST))
    assert mean("2 h").feed(1, 1).feed(5, 1).ask(0).statistic.q50 == approx((3 + 20) / 8)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [({}, (1 + 4) / 2), ({"weighting": "flow"}, (3 * 1 + 4) / 4), ({"limit": "2 kg/d"}, (3 + 4) / 2)],
)
def test_a_days_mean_by_time_by_flow_and_as_a_load(keys, expected):
    answer = mean("day", **keys).feed(1, 12, flow=3_000).ask(4)
    assert (answer.statistic.q05, answer.statistic.q95, answer.statistic.status) == (
        approx(expected),
        approx(expected),
        "ok",
    )


@pytest.mark.parametrize(("start", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_follows_the_clock_change(start, hours):
    rig = mean("day", start=start, zone="Europe/Berlin").feed(1, 12)
    answer = rig.ask(4)
    assert (answer.statistic.q50, answer.first_exceedance.q50) == approx(((12 + 4 * (hours - 12)) / hours, hours - 12))


def test_a_short_day_that_closes_within_the_outlook_is_assessed_too():
    answer = mean("day", start="2025-03-29", zone="Europe/Berlin").feed(1, 23.5).ask(3)
    assert (answer.statistic.q50, answer.first_exceedance.q50) == approx((3, 23.5))


@pytest.mark.parametrize(("first_day", "start"), [("monday", "2025-06-02"), ("sunday", "2025-06-01")])
def test_a_week_closes_on_its_last_day_and_its_verdict_holds_for_a_day(first_day, start):
    rig = mean("week", week_starts=first_day, start=start).feed(1.9, 6 * 24)
    answer = rig.ask(3)
    assert (answer.statistic.q50, answer.first_exceedance.q50) == approx(((6 * 1.9 + 3) / 7, 24))
    assert [rig.feed(*step).watch.breached() for step in ((3, 12), (3, 12), (1, 23), (1, 1))] == [
        False,
        True,
        True,
        False,
    ]


def test_a_long_rolling_mean_drops_its_oldest_day_at_midnight():
    rig = mean("3 d").feed(5, 24).feed(1, 48)
    assert (rig.watch.breached(), rig.ask(2.5).statistic.q50) == (True, approx(1.5))
    assert rig.feed(2.5, 24).watch.breached() is False


def test_only_measurement_settles_a_month():
    measured, estimated = (mean("month").feed(31, 48, spread=spread).feed(1, 48).ask(1) for spread in (0, 1))
    assert (measured.probability.mean, measured.first_exceedance.mean, measured.exceeded.excess) == (0, 0, 1)
    assert 0 < estimated.probability.mean < 0.05


def test_a_systematic_error_does_not_average_away():
    answer = mean("week", start="2025-06-02").feed(1.8, 7 * 24 - 0.25, spread=0.2).ask(1.8)
    assert answer.probability.mean == approx(norm.cdf(1), abs=0.01)


def test_a_percentile_is_the_sample_of_that_rank():
    rig = Rig(statistic="percentile", percentile=80, window="10 d")
    for value in (9, 1, 8, 2, 7, 3, 6, 4, 5):
        rig.feed(value, 24)
    assert (rig.ask(0).statistic.q50, rig.ask(10).statistic.q50) == approx((7, 8))


def test_failures_are_counted_when_every_day_is_sampled():
    rig = Rig(statistic="failures", window="7 d", samples=7, allowed_failures=1, ceiling="4 mg/L").feed(1, 6 * 24)
    assert [rig.ask(value).probability.mean for value in (3, 5)] == approx([SURE, LOST])
    assert rig.feed(3, 24).ask(3).probability.mean == approx(LOST)
    assert [rig.watch.breached(), rig.feed(3, 24).watch.breached()] == [False, True]


def test_samples_at_unknown_times_fail_as_a_binomial():
    rig = Rig(statistic="failures", window="20 d", samples=5, allowed_failures=1)
    for _ in range(5):
        rig.feed(1, 24).feed(3, 24).feed(1, 48)
    assert rig.ask(1).probability.mean == approx(binom.cdf(1, 5, 0.25), abs=0.08)


def test_four_of_five_excuses_one_failure_up_to_the_ceiling():
    clean, spent = Rig(**GERMAN).feed(1, 20 * 24), Rig(**GERMAN).feed(3, 20 * 24).feed(1, 2)
    assert [clean.ask(value).probability.mean for value in (3, 5)] == approx([SURE, LOST])
    assert [spent.ask(value).probability.mean for value in (1, 3)] == approx([SURE, LOST])
    assert [clean.feed(3, 2).watch.breached(), spent.feed(3, 2).watch.breached()] == [False, True]


def test_no_failure_is_excused_before_the_earlier_samples_can_be_judged():
    answer = Rig(**GERMAN).feed(1, 24).ask(3)
    assert (answer.probability.mean, answer.probability.status) == (approx(LOST), "degraded")


def test_cold_water_lifts_the_limit_but_an_unknown_temperature_does_not():
    rig = Rig(min_temperature="12 degC").feed(5, 1, temperature=8)
    cold, edge, unknown = (rig.ask(5, temperature=temperature) for temperature in (8, 12, None))
    assert (cold.probability.mean, cold.statistic.status, cold.exceeded.excess) == (approx(SURE), "unknown", -1)
    assert edge.probability.mean == approx(0.5)
    assert (unknown.probability.mean, unknown.probability.status) == (approx(LOST), "degraded")
    assert rig.feed(5, 1, temperature=None).watch.breached() is True


def test_cold_days_are_left_out_of_a_mean():
    rig = mean("4 d", min_temperature="12 degC").feed(9, 48, temperature=8).feed(1, 24)
    assert rig.ask(2).statistic.q50 == approx(1.5)


def test_a_month_is_unknown_at_first_and_then_degraded():
    rig = mean("month", start="2025-06-10").feed(1, 48)
    early, later = rig.ask(1), rig.feed(1, 24).ask(1)
    assert (early.probability.status, early.at_risk.excess, early.exceeded.excess) == ("unknown", None, None)
    assert "3 days" in early.probability.reason
    assert later.probability.status == "degraded"
    assert all(words in later.probability.reason for words in ("not recorded: 9 d", "beyond the forecast: 17 d"))


@pytest.mark.parametrize("window", ["24 h", "day", "week"])
def test_a_gap_widens_the_result_whether_slots_are_skipped_or_unknown(window):
    whole, skipped, unknown = (mean(window, start="2025-06-02").feed(1.9, 6 * 24) for _ in range(3))
    answers = [rig.ask(1.9) for rig in (whole.feed(1.9, 18), skipped.skip(18), unknown.feed(np.nan, 18))]
    assert [answer.probability.status for answer in answers] == ["ok", "degraded", "degraded"]
    assert answers[1] == answers[2]
    assert answers[1].probability.mean < 0.9 < answers[0].probability.mean


def test_days_keep_their_dates_across_an_outage():
    rig = mean("3 d").feed(9, 30).skip(66).feed(1, 48)
    assert (rig.ask(1).statistic.q95, rig.watch.breached()) == (approx(1), None)


@pytest.mark.parametrize("keys", KINDS)
def test_nothing_known_is_never_compliant(keys):
    for rig in (Rig(**keys), Rig(**keys).feed(np.nan, 50), Rig(**keys).feed(1, 100).skip(900)):
        answer = rig.ask(None, doubt="The model has not started.")
        assert (answer.at_risk.excess, answer.exceeded.excess) == (None, None)
        assert (answer.probability.status, answer.probability.reason) == ("unknown", "The model has not started.")
        assert rig.ask(np.nan).probability.status == "unknown"


@pytest.mark.parametrize("keys", KINDS)
def test_a_restart_changes_nothing_through_gaps_no_flow_and_a_clock_change(keys):
    random = np.random.default_rng(1)
    rig = Rig("2025-10-19T07:15", "Europe/Berlin", **keys)
    for _ in range(16):
        rig.skip(random.choice([0, 0, 5, 30]))
        rig.feed(random.lognormal(0.5, 0.5, 44), 11, spread=0.1, flow=random.choice([0, 900, 900, 2_000, np.nan]))
        saved = SAVED.dump_json(rig.memory)
        restarted = Rig(zone="Europe/Berlin", memory=SAVED.validate_json(saved), **keys)
        restarted.now, values = rig.now, random.lognormal(0.5, 0.3, (93, MEMBERS))
        assert SAVED.dump_json(restarted.memory) == saved
        assert restarted.ask(values, slots=93) == rig.ask(values, slots=93)


def test_a_years_memory_stays_small():
    rig = mean("year")
    for _ in range(8):
        rig.feed(1, 24).skip(99 * 24)
    assert len(SAVED.dump_json(rig.memory)) < 36_000


@pytest.mark.parametrize(
    ("change", "verdict"), [({"limit": "4 mg/L"}, False), ({"of": "no3"}, None), ({"limit": "2 kg/d"}, None)]
)
def test_the_record_outlives_a_new_limit_but_not_a_new_meaning(change, verdict):
    memory = mean("3 d").feed(3, 72).memory
    assert mean("3 d", memory=memory, **change).watch.breached() is verdict
