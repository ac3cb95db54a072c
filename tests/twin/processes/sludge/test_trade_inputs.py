"""Flows that follow the inflow, and an influent that is known by its BOD5."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from connectors.errors import InputError
from tests.lines import edited
from twin.cli.checking.plant import plant_lines
from twin.plant.changes import parse_change
from twin.processes.plant_file import parse_plant
from twin.processes.sludge.model.dynamics import Dynamics
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.whatif.scenario import Scenario
from twin.studies.calibration.priors import priors

COD = 'cod = "381.19 mg/L"'
PROPORTIONAL = 'return_flow = "18446 m3/d"', 'return_flow = "80 %"', '"55338 m3/d"', '"300 % of inflow"'


def dynamics_of(*edits):
    return Dynamics(parse_plant(edited(*edits)).sludge["line"], ZoneInfo("UTC"))


def passage(dynamics, scores=None, flows=(18_446.0,), **signals):
    """A quarter hour at each flow. All unknowns are at their centres, but for the given standard normal scores."""
    scores = scores or {}
    at_rest = dynamics.unknowns.at_rest(3)
    for name, values in scores.items():
        at_rest[dynamics.unknowns.names.index(name)] = values
    ensemble = dynamics.settled(at_rest, 0, dynamics.model.typical)
    measured = {name: value.repeat(len(flows), axis=0) for name, value in dynamics.model.typical.items()}
    measured |= {name: np.array(values)[:, None] for name, values in (signals | {"flow": flows}).items()}
    return dynamics.advance(ensemble, np.arange(len(flows)) + 1, measured, np.full((len(flows), 1), 1e6))


def in_influent(dynamics, passed, substance):
    return Readout(dynamics, {}, {}).concentration(passed, substance, "influent")[0]


def test_a_percentage_follows_the_inflow():
    drivers = passage(dynamics_of(*PROPORTIONAL), flows=(10_000.0, 30_000.0)).drivers
    assert drivers.return_flow[:, 0] == pytest.approx([8_000, 24_000])
    assert drivers.recycles[:, 0, 0] == pytest.approx([30_000, 90_000])


def test_a_signal_may_give_the_percentage():
    signal = "[signals]", '[signals]\nras = { unit = "%" }'
    dynamics = dynamics_of(*signal, 'return_flow = "18446 m3/d"', 'return_flow = { signal = "ras", typical = "80 %" }')
    drivers = passage(dynamics, flows=(10_000.0, 30_000.0), ras=(100.0, 50.0)).drivers
    assert drivers.return_flow[:, 0] == pytest.approx([10_000, 15_000])
    with pytest.raises(InputError, match="both as flows, or both in % of the inflow"):
        dynamics_of(*signal, 'return_flow = "18446 m3/d"', 'return_flow = { signal = "ras", typical = "9 m3/d" }')


@pytest.mark.parametrize(("change", "expected"), [("recycle=+50%", 45_000), ("recycle=200%", 20_000)])
def test_a_what_if_scales_a_percentage_or_sets_a_new_one(change, expected):
    base = dynamics_of(*PROPORTIONAL)
    scenario = Scenario(base, [parse_change(change, base.line.levers())])
    assert passage(scenario, flows=(10_000.0,)).drivers.recycles[0, 0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("key", ["bod5", "bod"])
def test_the_ratio_spreads_the_cod_and_leaves_the_bod5_as_stated(key):
    dynamics = dynamics_of(COD, f'{key} = "200 mg O2/L"')
    passed = passage(dynamics, {"influent.cod_to_bod5": [-1, 0, 1]})
    assert in_influent(dynamics, passed, "cod") == pytest.approx([200 * 1.8, 200 * 2.1, 200 * 2.4], rel=1e-3)
    assert in_influent(dynamics, passed, "bod5") == pytest.approx(200, rel=1e-3)


def test_a_bod5_signal_is_converted_with_the_plants_own_ratio():
    influent = 'bod5 = { signal = "bod", typical = "200 mg/L" }, cod_to_bod5 = 1.9'
    dynamics = dynamics_of("[signals]", '[signals]\nbod = { unit = "mg BOD/L" }', COD, influent)
    assert in_influent(dynamics, passage(dynamics, bod=(300.0,)), "cod") == pytest.approx(570, rel=1e-3)


def test_a_bod5_sample_of_the_influent_is_compared_with_the_bod5_of_sewage():
    dynamics = dynamics_of()
    assert in_influent(dynamics, passage(dynamics), "bod5") == pytest.approx(381.19 / 2.1, rel=1e-3)


def test_the_check_shows_the_conversion_and_a_calibration_varies_it():
    plant = parse_plant(edited(COD, 'bod5 = "200 mg/L"', *PROPORTIONAL))
    shown = "\n".join(plant_lines(plant))
    assert "influent COD: 420 mg/L, from a BOD5 of 200 mg/L" in shown
    assert "COD/BOD5 is 2.1 (90 % between 1.61 and 2.59)" in shown
    assert "return flow: 80 % of the inflow at each moment, so usually 14,757 m3/d" in shown
    assert "influent.cod_to_bod5" in [prior.name for prior in priors(plant.sludge["line"], plant.calibration)]


@pytest.mark.parametrize(
    ("influent", "message"),
    [
        (f'{COD}, bod5 = "200 mg/L"', "bod5: .* has no use"),
        (f"{COD}, cod_to_bod5 = 2", "cod_to_bod5: .* has no use"),
        ('bod5 = "200 mg/L", bod = "200 mg/L"', "bod: this key is not known"),
        ('bod5 = "200 mg/L", cod_to_bod5 = 0.5', "must be at least 1"),
        ('tss = "200 mg/L"', "cod: this key is missing. Add it, or bod5"),
    ],
)
def test_no_key_about_organic_matter_is_accepted_and_ignored(influent, message):
    with pytest.raises(InputError, match=message):
        dynamics_of(COD, influent)
