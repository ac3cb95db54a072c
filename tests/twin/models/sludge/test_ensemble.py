"""Members are independent, runs are reproducible, and the kernel serves any biology."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.twin.models.sludge.layouts import HARD, column, operated, upset
from twin.models.sludge.asm1 import ASM1
from twin.models.sludge.biology import Biology
from twin.models.sludge.kinetics import monod
from twin.models.sludge.layout import ByOxygen, IdealSettler, Layout
from twin.models.sludge.simulation import Members, State, advance, steady_state

LAYOUT, PLANT, CONSTANT = HARD["ammonia control"]
UPSET = upset(CONSTANT)
COUNT = 21


def ensemble(chosen=slice(None)):
    factors = np.random.default_rng(0).lognormal(0, 0.2, (7, COUNT))[:, chosen]
    return Members(PLANT.volumes * factors[:5], {"mu_A": 0.6 * factors[5], "K_OH": 0.2 * factors[6]})


@pytest.fixture(scope="module")
def start():
    return steady_state(ASM1, LAYOUT, ensemble(), CONSTANT)


@pytest.fixture(scope="module")
def whole(start):
    return advance(ASM1, LAYOUT, ensemble(), start, UPSET)


@pytest.mark.parametrize("chosen", [[17], [20, 3, 3, 9, 0]])
def test_a_member_does_not_depend_on_the_other_members(start, whole, chosen):
    state = steady_state(ASM1, LAYOUT, ensemble(chosen), CONSTANT)
    assert_array_equal(state.values, start.values[:, chosen])
    run = advance(ASM1, LAYOUT, ensemble(chosen), State(start.values[:, chosen]), UPSET)
    assert_array_equal(run.tanks, whole.tanks[..., chosen])


def test_the_number_of_threads_changes_nothing(start):
    slow = replace(UPSET, interval=0.25)
    one, three = (advance(ASM1, LAYOUT, ensemble(), start, slow, threads) for threads in (1, 3))
    assert not one.diverged.any()
    assert_array_equal(one.state.values, three.state.values)
    assert_array_equal(one.effluent, three.effluent)


def test_cutting_a_run_into_calls_changes_nothing(start, whole):
    state = start
    for part in (slice(0, 1), slice(1, 8), slice(8, 12)):
        drivers = replace(UPSET, **{name: getattr(UPSET, name)[part] for name in ("flow", "waste_flow", "aeration")})
        run = advance(ASM1, LAYOUT, ensemble(), state, drivers)
        state = run.state
        assert_array_equal(run.effluent, whole.effluent[part])
        assert_array_equal(run.kla, whole.kla[part])
    assert_array_equal(state.values, whole.state.values)


def test_inputs_are_left_alone_and_tanks_are_a_view(start):
    state = State(start.values[:, list(range(COUNT))])
    state.tanks[2, 9, 5] = -1.0
    before = state.values.copy()
    assert not advance(ASM1, LAYOUT, ensemble(), state, UPSET).diverged.any()
    assert_array_equal(state.values, before)
    assert (state.values != start.values).sum() == 1


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e12])
@pytest.mark.parametrize("place", ["state", "mu_A", "volume", "temperature"])
def test_a_broken_member_is_reported_and_costs_the_others_nothing(start, whole, place, value):
    members = ensemble()
    state = State(start.values.copy())
    temperature = np.full((1, COUNT), 15.0)
    rows = {"state": state.tanks[1, 3], "volume": members.volumes[2], "temperature": temperature[0]}
    (rows | members.parameters)[place][10] = value
    run = advance(ASM1, LAYOUT, members, state, replace(UPSET, temperature=temperature))
    assert list(np.flatnonzero(run.diverged)) == [10]
    assert np.isnan(run.tanks[..., 10]).all()
    assert_array_equal(np.delete(run.tanks, 10, -1), np.delete(whole.tanks, 10, -1))
    assert run.steps <= whole.steps


def test_a_member_too_stiff_to_follow_is_given_up_after_a_bounded_effort(start, whole):
    members = ensemble()
    members.volumes[4, 10] = 1e-2
    run = advance(ASM1, LAYOUT, members, start, UPSET)
    assert list(np.flatnonzero(run.diverged)) == [10]
    assert run.steps <= whole.steps + 210


def test_results_are_kept_until_the_interval_in_which_a_member_diverges(start, whole):
    flow = np.repeat(UPSET.flow, COUNT, axis=1)
    flow[4, 2] = np.nan
    run = advance(ASM1, LAYOUT, ensemble(), start, replace(UPSET, flow=flow))
    assert_array_equal(run.effluent[:4], whole.effluent[:4])
    assert np.isnan(run.effluent[4:, :, 2]).all()


def test_states_scrambled_as_by_a_filter_recover(start):
    random = np.random.default_rng(1)
    factors = random.lognormal(0, 1, start.values.shape) * (random.random(start.values.shape) > 0.1)
    assert advance(ASM1, LAYOUT, ensemble(), State(start.values * factors), UPSET).tanks.min() >= 0


@pytest.mark.parametrize(
    ("members", "drivers", "message"),
    [
        (replace(PLANT, parameters={"mu_a": 1.0}), CONSTANT, "no parameter mu_a"),
        (Members(column(1, 2)), CONSTANT, "volumes must be"),
        (ensemble([0, 1]), CONSTANT, "disagree on the number of members"),
        (PLANT, operated(aeration=[1, 2]), "aeration must be"),
        (PLANT, replace(UPSET, temperature=column(1, 2)), "temperature must be"),
        (PLANT, operated(feed=[0] * 5), "feed needs"),
        (PLANT, replace(CONSTANT, interval=0), "interval"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(start, members, drivers, message):
    with pytest.raises(ValueError, match=message):
        advance(ASM1, LAYOUT, members, start, drivers)


def test_another_process_loads_the_kernel_from_the_cache(start):
    program = """
from tests.twin.models.sludge.bsm1 import ASM1, CONSTANT, LAYOUT, PLANT
from twin.models.sludge import kernel, simulation
simulation.steady_state(ASM1, LAYOUT, PLANT, CONSTANT)
assert kernel.integrate.stats.cache_hits and not kernel.integrate.stats.cache_misses
"""
    subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[4], check=True)


def test_another_biology_runs_on_the_same_kernel():
    """Monod's chemostat at a dilution of 1/d: S = K / (mu - 1), and X = Y (S_in - S)."""
    biology = Biology(
        name="chemostat",
        states=("X", "S", "S_O"),
        parameters={"mu": 3.0, "K": 10.0, "Y": 0.6},
        at_10_degrees={},
        matrix=lambda p: {"growth": {"X": 1, "S": -1 / p.Y, "S_O": 1 - 1 / p.Y}},
        rates=lambda c, p: {"growth": p.mu * c.X * monod(c.S, p.K)},
        composites={"tss": {"X": 1.0}},
        fast=("S", "S_O"),
        oxygen="S_O",
        ammonium="S",
        nitrifiers="X",
        inoculum={"X": 10.0},
        dosed={},
    )
    drivers = operated(flow=100, influent=[0, 205, 0], feed=[1], recycles=[], aeration=[2], return_flow=0, waste_flow=0)
    state = steady_state(biology, Layout((ByOxygen(100),), settler=IdealSettler()), Members(column(100)), drivers)
    assert state.tanks.ravel() == pytest.approx([120, 5, 2], rel=1e-5)
