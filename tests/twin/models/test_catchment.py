import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.models.catchment import STEP, Catchment, route, runoff
from twin.models.overflow import Tank, overflow


def of(kind, *values):
    return kind(*(np.array([float(value)]) for value in values))


SHOWERS = st.lists(st.sampled_from([0.0, 0.0, 0.1, 2.0, 30.0]), min_size=1, max_size=60)


@given(SHOWERS, st.floats(0, 5), st.floats(0.01, 30))
def test_all_rain_is_lost_stored_or_delivered(rain, initial_loss, travel_time):
    run = runoff(of(Catchment, 12, initial_loss, 0, travel_time, 5, 100), np.array([rain]))
    assert run.flow.min() >= 0
    held = run.stores.reaches.sum() + run.stores.ground.sum() + 170 * run.stores.surface.sum()
    assert run.flow.sum() * STEP + held == pytest.approx(170 * sum(rain), abs=1e-6)  # 17 ha, 10 m3 for each mm


def test_the_initial_loss_is_paid_again_as_far_as_the_surfaces_have_dried():
    rain = np.array([[3.0, 3.0, *[0.0] * 48, 3.0]])
    effective = runoff(of(Catchment, 1, 4, 2, 1, 0, 100), rain).effective_rain[0]
    assert effective[[0, 1, -1]] == pytest.approx([0, 2, 2])  # half a day dries 1 mm


def test_routing_delays_a_pulse_by_the_travel_time():
    outflow, _ = route(np.eye(1, 400), np.array([3.0]), np.zeros((1, 2)))
    assert np.average(np.arange(400) * STEP, weights=outflow[0]) == pytest.approx(3.0, rel=0.06)


def test_one_reach_without_a_wedge_is_a_linear_reservoir():
    outflow, _ = route(np.ones((1, 8)), np.array([2.0]), np.zeros((1, 1)), wedge=0)
    assert outflow.sum() * STEP == pytest.approx(2 - 2 * (1 - np.exp(-1)))  # the integral of 1 - exp(-t / K)


def test_a_run_in_two_parts_is_the_same_run():
    catchment = of(Catchment, 10, 1, 3, 2, 4, 50)
    rain = np.array([[2.0, 0, 0, 5, 1, 0, 0, 0]])
    first = runoff(catchment, rain[:, :4])
    assert runoff(catchment, rain[:, 4:], first.stores).flow == pytest.approx(runoff(catchment, rain).flow[:, 4:])


def test_a_tank_fills_spills_and_is_pumped_out_only_at_low_flow():
    run = overflow(of(Tank, 100, 200, 80, 150), np.array([[440.0, 440, 180, 100, 140]]))
    assert run.content[0] == pytest.approx([60, 100, 100, 80, 65])
    assert run.spilled[0] == pytest.approx([0, 80, 0, 0, 0])
    assert run.passed[0] == pytest.approx([200, 200, 180, 180, 200])


@given(SHOWERS, st.floats(0, 500))
def test_a_tank_conserves_water(rain, volume):
    inflow = 50 + 100 * np.array([rain])
    run = overflow(of(Tank, volume, 200, 80, 150), inflow)
    assert (run.passed + run.spilled).sum() * STEP + run.content[0, -1] == pytest.approx(inflow.sum() * STEP)
