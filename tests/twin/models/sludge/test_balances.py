from dataclasses import replace

import numpy as np
import pytest

from tests.twin.models.sludge import reference
from tests.twin.models.sludge.bsm1 import INFLUENT
from tests.twin.models.sludge.layouts import HARD, random_plant, upset
from twin.models.sludge.asm1 import ASM1
from twin.models.sludge.layout import ByKla
from twin.models.sludge.simulation import advance, steady_state

COD, NITROGEN, OXYGEN, NITRATE = map(ASM1.composite, ("cod", "tn", "do", "no3"))
OXYGEN_DEMAND = COD - OXYGEN - 4.57 * NITRATE
# Nitrogen gas, the one product that is not a state, holds -1.71 g COD/g N. It drops out of this sum.
CONSERVED = OXYGEN_DEMAND + 1.71 * NITROGEN
CHARGE = (ASM1.composite("nh4") - NITRATE) / 14 - np.eye(13)[-1]


@pytest.mark.parametrize("seed", range(16))
def test_cod_nitrogen_and_charge_balance_at_the_steady_state_of_a_random_layout(seed):
    layout, members, drivers = random_plant(seed)
    run = advance(ASM1, layout, members, steady_state(ASM1, layout, members, drivers), drivers)
    tanks = run.tanks[0, ..., 0]
    effluent = run.effluent[0, :, 0]
    volumes = members.volumes[:, 0]
    flow, returned, waste, temperature = (
        array.item() for array in (drivers.flow, drivers.return_flow, drivers.waste_flow, drivers.temperature)
    )
    if layout.waste_from_tank is None:
        wasted = ((flow + returned) * tanks[-1] - (flow - waste) * effluent) / (returned + waste)
    else:
        wasted = tanks[layout.waste_from_tank]
    removed = flow * INFLUENT - run.effluent_flow.item() * effluent - waste * wasted
    transferred = volumes @ (run.kla[0, :, 0] * (372.8 / (31.6 + temperature) - tanks @ OXYGEN))
    gas = -volumes @ reference.conversion(tanks, temperature) @ NITROGEN
    assert removed @ NITROGEN - gas == pytest.approx(0, abs=1e-4 * flow * INFLUENT @ NITROGEN)
    assert removed @ OXYGEN_DEMAND + 1.71 * gas - transferred == pytest.approx(0, abs=1e-4 * flow * INFLUENT @ COD)
    assert removed @ CHARGE == pytest.approx(0, abs=1e-4 * flow)


@pytest.mark.parametrize("denitrifying", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_a_closed_random_layout_keeps_its_mass_while_oxygen_and_nitrate_run_out(seed, denitrifying):
    layout, members, drivers = random_plant(seed, ideal=True)
    state = steady_state(ASM1, layout, members, drivers)
    state.tanks[:] *= np.random.default_rng(seed).lognormal(0, 0.5, state.tanks.shape)
    layout = replace(layout, aeration=(ByKla(),) * layout.tanks)
    members = replace(members, parameters={} if denitrifying else {"eta_g": 0.0})
    closed = replace(drivers, flow=np.zeros((48, 1)), aeration=0 * drivers.aeration)
    run = advance(ASM1, layout, members, state, closed)
    assert run.tanks.min() >= 0
    shares = members.volumes[:, 0] / members.volumes.sum()
    for content in (CONSERVED, CHARGE) if denitrifying else (OXYGEN_DEMAND, NITROGEN, CHARGE):
        before = shares @ state.tanks[..., 0] @ content
        assert shares @ run.tanks[..., 0] @ content == pytest.approx(before, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_closed_plant_keeps_its_solids_and_solubles_through_the_layered_settler(seed):
    layout, members, drivers = random_plant(seed, ideal=False)
    state = steady_state(ASM1, layout, members, drivers)
    state.values[:] *= np.random.default_rng(seed).lognormal(0, 0.3, state.values.shape)
    inert = replace(members, parameters=dict.fromkeys(("mu_H", "mu_A", "b_H", "b_A", "k_h", "k_a"), 0.0))
    after = advance(ASM1, layout, inert, state, replace(drivers, flow=np.zeros((24, 1)))).state
    for row, content in ((0, ASM1.composite("tss")), (4, NITRATE)):
        first, last = (
            members.volumes[:, 0] @ each.tanks[..., 0] @ content + 2500 * 0.4 * each.layers[:, row].sum()
            for each in (state, after)
        )
        assert last == pytest.approx(first, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_plants_follow_a_stiff_solver_through_an_upset(name):
    layout, members, drivers = HARD[name]
    state = steady_state(ASM1, layout, members, drivers)
    run = advance(ASM1, layout, members, state, upset(drivers))
    tanks, effluent = reference.solve(layout, members, state, upset(drivers))
    assert run.tanks.min() >= 0
    assert np.max(np.abs(run.tanks[..., 0] - tanks) / (0.02 + 0.01 * tanks)) < 1
    assert np.max(np.abs(run.effluent[..., 0] - effluent) / (0.02 + 0.01 * effluent)) < 1
