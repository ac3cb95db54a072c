"""Aeration control, impossible flows, and wastewater that lacks nitrogen or alkalinity."""

from dataclasses import replace

import numpy as np
import pytest

from tests.twin.models.sludge.bsm1 import CONSTANT, INFLUENT, LAYOUT, PLANT, STEADY
from tests.twin.models.sludge.layouts import CASCADE, column, operated
from twin.models.sludge.aeration import oxygen_saturation
from twin.models.sludge.asm1 import ASM1
from twin.models.sludge.layout import ByKla, ByOxygen, IdealSettler, Layout, Takacs
from twin.models.sludge.simulation import Members, advance, steady_state

NITRIFIERS, OXYGEN, AMMONIUM, ALKALINITY = map(ASM1.states.index, ("X_BA", "S_O", "S_NH", "S_ALK"))


def settled(layout, drivers, members=PLANT):
    return advance(ASM1, layout, members, steady_state(ASM1, layout, members, drivers), drivers)


def test_oxygen_saturation_falls_as_the_tables_for_clean_water_do():
    assert oxygen_saturation(15) == pytest.approx(8)
    assert oxygen_saturation(np.array([5, 25])) == pytest.approx(8 * np.array([12.77, 8.26]) / 10.08, rel=0.01)


def test_holding_the_benchmarks_oxygen_takes_the_benchmarks_kla():
    layout = replace(LAYOUT, aeration=(ByKla(), ByKla(), *[ByOxygen(360)] * 3))
    run = settled(layout, operated(aeration=[0, 0, *STEADY["S_O"][2:5]]))
    assert run.kla[0, :, 0] == pytest.approx([0, 0, 240, 240, 84], rel=1e-4)


@pytest.mark.parametrize("set_point", [2, 20])
def test_oxygen_beyond_the_blowers_reach_is_what_their_limit_gives(set_point):
    run = settled(
        replace(LAYOUT, aeration=(*[ByKla()] * 4, ByOxygen(84))), operated(aeration=[0, 0, 240, 240, set_point])
    )
    assert run.tanks[0, :, OXYGEN, 0] == pytest.approx(STEADY["S_O"][:5], rel=1e-4)


def test_the_ammonia_controller_reaches_its_set_point_or_rests_at_a_limit():
    layout = replace(LAYOUT, aeration=(ByKla(), ByKla(), *[replace(CASCADE, max_kla=1000)] * 3))
    run = settled(layout, replace(CONSTANT, aeration=column(0, 0, 1, 1, 1)[None] * [2, 0.01, 100]))
    assert run.tanks[0, 4, AMMONIUM, 0] == pytest.approx(2, rel=1e-4)
    assert run.tanks[0, 4, OXYGEN, 1:] == pytest.approx([CASCADE.highest_do, CASCADE.lowest_do], rel=1e-4)


@pytest.mark.parametrize(("temperature", "growth", "decay"), [(15, 0.5, 0.05), (10, 0.3, 0.03)])
def test_one_tank_nitrifies_as_its_sludge_age_dictates_and_washes_out_below_it(temperature, growth, decay):
    """Nitrifiers persist where growth * S / (1 + S) * 2 / (0.4 + 2) = decay + 1 / age."""
    layout = Layout((ByOxygen(2000),), settler=IdealSettler(0), waste_from_tank=0)
    ages = np.array([40, 8, 2.5])
    drivers = operated(feed=[1], recycles=[], aeration=[2], temperature=temperature)
    run = settled(layout, replace(drivers, waste_flow=6000 / ages[None]), Members(column(6000)))
    needed = (decay + 1 / ages[:2]) / (growth * 2 / 2.4)
    assert run.tanks[0, 0, AMMONIUM, :2] == pytest.approx(needed / (1 - needed), rel=1e-3)
    assert 0 <= run.tanks[0, 0, NITRIFIERS, 2] < 1e-5


@pytest.mark.parametrize("lacking", [[AMMONIUM, 10, 11], [ALKALINITY]])
def test_wastewater_without_nitrogen_or_alkalinity_leaves_nothing_negative(lacking):
    influent = INFLUENT.copy()
    influent[lacking] = 0
    run = settled(LAYOUT, operated(influent=influent))
    assert run.tanks.min() >= 0
    assert run.tanks[0, 4, lacking[0], 0] < 0.2


@pytest.mark.parametrize(
    ("layout", "asked", "possible"),
    [
        (LAYOUT, {"flow": 300}, {"flow": 300, "waste_flow": 300}),
        (LAYOUT, {"flow": -5, "return_flow": -1}, {"flow": 0, "waste_flow": 0, "return_flow": 0}),
        (replace(LAYOUT, recycles=((1, 3),)), {"recycles": [50000]}, {"recycles": [36892]}),
        (
            replace(LAYOUT, return_to=1, waste_from_tank=0),
            {"feed": [0, 1, 0, 0, 0]},
            {"feed": [0, 2, 0, 0, 0], "waste_flow": 0},
        ),
    ],
)
def test_pumps_take_no_more_than_there_is(layout, asked, possible):
    state = steady_state(ASM1, LAYOUT, PLANT, CONSTANT)
    first, second = (advance(ASM1, layout, PLANT, state, operated(**flows)) for flows in (asked, possible))
    assert first.effluent_flow == second.effluent_flow >= 0
    assert first.tanks == pytest.approx(second.tanks)


def test_an_ideal_settler_without_underflow_separates_nothing():
    run = settled(replace(LAYOUT, settler=IdealSettler()), operated(return_flow=0, waste_flow=0))
    assert run.effluent == pytest.approx(run.tanks[:, -1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Layout(()), "no tank 0"),
        (lambda: replace(LAYOUT, recycles=((5, 0),)), "no tank 5"),
        (lambda: replace(LAYOUT, recycles=((2, 2),)), "another tank"),
        (lambda: Layout((CASCADE,)), "no tank 4"),
        (lambda: replace(CASCADE, integral_time=0), "integral_time"),
        (lambda: ByOxygen(-1), "max_kla"),
        (lambda: Takacs(feed_layer=0), "feed layer"),
        (lambda: IdealSettler(2), "from 0 to 1"),
    ],
)
def test_a_layout_that_cannot_be_built_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
