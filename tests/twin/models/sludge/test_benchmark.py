"""BSM1 against the IWA Task Group on Benchmarking's results, with default settings."""

import numpy as np
import pytest

from tests.twin.models.sludge.bsm1 import CONSTANT, LAYOUT, PLANT, STEADY, STEADY_LAYERS, weather
from twin.models.sludge.asm1 import ASM1
from twin.models.sludge.simulation import advance, steady_state

# The lowest and highest of five independent simulators: flow-weighted means, and effluent quality in kg/d.
SPREAD = {
    "dry": {"nh4": (4.7066, 4.8205), "no3": (8.797, 8.8599), "quality": (6664.5, 6726.0)},
    "rain": {"nh4": (4.9186, 5.1096), "no3": (6.931, 6.9823), "quality": (8895.0, 9011.4)},
}
QUALITY_WEIGHTS = {"tss": 2, "cod": 1, "bod5": 2, "tkn": 30, "no3": 10}


@pytest.fixture(scope="module")
def steady():
    return steady_state(ASM1, LAYOUT, PLANT, CONSTANT)


@pytest.mark.figures
def test_the_steady_state_is_the_published_one_in_every_tank_and_layer(steady):
    published = np.array([STEADY[state] for state in ASM1.states]).T
    print(f"BSM1's steady state is within {np.abs(steady.tanks[..., 0] / published[:5] - 1).max():.4%}")
    assert steady.tanks[..., 0] == pytest.approx(published[:5], rel=1e-4)
    assert steady.layers[:, 0, 0] == pytest.approx(STEADY_LAYERS, rel=1e-4)
    run = advance(ASM1, LAYOUT, PLANT, steady, CONSTANT)
    assert run.effluent[0, :, 0] == pytest.approx(published[5], rel=1e-4)
    assert run.effluent_flow[0, 0] == 18061
    assert run.kla[0, :, 0] == pytest.approx([0, 0, 240, 240, 84])


@pytest.mark.parametrize("name", SPREAD)
@pytest.mark.figures
def test_the_last_week_lies_within_the_spread_of_five_simulators(shared_data, steady, name):
    """A sample pairs the effluent at the start of an interval with that interval's flow."""
    run = advance(ASM1, LAYOUT, PLANT, steady, weather(shared_data / "bsm1", "dry", name))
    flow = run.effluent_flow[-672:, 0]
    effluent = run.effluent[-673:-1, :, 0]
    means = {quantity: np.average(effluent @ ASM1.composite(quantity), weights=flow) for quantity in ASM1.composites}
    means["quality"] = sum(weight * means[quantity] for quantity, weight in QUALITY_WEIGHTS.items()) * flow.mean() / 1e3
    for quantity, (lowest, highest) in SPREAD[name].items():
        print(f"BSM1, {name}: {quantity} {means[quantity]:.4g}")
        assert lowest <= means[quantity] <= highest, quantity


@pytest.mark.figures
def test_the_effluent_follows_the_reference_trajectory(shared_data, steady):
    reference = np.genfromtxt(shared_data / "bsm1" / "reference_dry_rain.csv", delimiter=",", names=True)[1:]
    run = advance(ASM1, LAYOUT, PLANT, steady, weather(shared_data / "bsm1", "dry", "rain"))
    for quantity, column in {"nh4": "effluent_S_NH", "no3": "effluent_S_NO", "tss": "effluent_TSS"}.items():
        errors = run.effluent[..., 0] @ ASM1.composite(quantity) - reference[column]
        print(f"BSM1 over 28 days: {quantity} is off by {np.sqrt(np.mean(errors**2)):.3f} g/m3")
        assert np.sqrt(np.mean(errors**2)) < 0.03, quantity
