import json

import numpy as np
import pandas as pd
import pytest

from tests.influents import SOLIDS, record, town
from twin.inference.autoregression import Autoregression
from twin.models.overflow import Tank, overflow
from twin.models.washoff import Surface, through_tank, wash_off
from twin.processes.sewer.unknowns import ParameterSets
from twin.studies.influent.columns import Timing
from twin.studies.influent.defaults import complete
from twin.studies.influent.dry_weather import POLLUTANTS, TYPICAL_SEWAGE, Group, default_group
from twin.studies.influent.evidence import FitInputs
from twin.studies.influent.fitting import fit_model
from twin.studies.influent.screening import read_sewage
from twin.studies.influent.wet_weather import loads, water
from twin.studies.influent.years import CLOCK, Scenario, make_rain, make_year

CHANNELS = {"flow": "Flow_total", "cod": "CODtot_line2", "tss": "TSS_line2", "nh4": "NH4_infl"}


def ones(*values):
    return [np.array([float(value)]) for value in values]


def eindhoven(path):
    sources = {name: f"{path}:{column}" + ":m3/h" * (name == "flow") for name, column in CHANNELS.items()}
    evidence = FitInputs(
        sewage={name: read_sewage(source, name, Timing(day_first=True)) for name, source in sources.items()}
    )
    model = fit_model(evidence)
    years = [make_year(model, 1, number, scenario=Scenario(rain=0)) for number in range(2)]
    return evidence, pd.DataFrame({name: np.concatenate([getattr(y, name) for y in years]) for name in CHANNELS})


def test_dry_weather_has_the_correlations_of_eindhovens_raw_dry_days(shared_data, tmp_path):
    """4 to 8 January are dry and free of faults, so pandas alone can say what they hold."""
    export = pd.read_csv(shared_data / "exports" / "eindhoven_influent.txt", sep="\t", na_values="Bad")
    export.index = pd.to_datetime(export.Time, format="%d-%m-%y %H:%M")
    days = export["2013-01-04":"2013-01-08"]
    days.to_csv(tmp_path / "days.txt", sep="\t", index=False)
    observed = days[list(CHANNELS.values())].resample("15min", closed="right").mean()
    _, made = eindhoven(tmp_path / "days.txt")
    assert made.corr().to_numpy() == pytest.approx(observed.corr().to_numpy(), abs=0.08)
    assert made.mean().to_numpy() == pytest.approx(observed.mean().to_numpy(), rel=0.03)


def test_a_model_whose_keys_were_sorted_makes_the_same_year():
    rhythms = {name: default_group(name, mean).rhythms[name] for name, mean in (("flow", 10_000), ("cod", 100))}
    residuals = Autoregression([[[0.9, 0], [0, 0.1]]], [[4.0, 0], [0, 0.01]])
    weather = complete([Group(rhythms=rhythms, steps=1, residuals=residuals)], TYPICAL_SEWAGE)
    model = town().model_copy(update={"dry_weather": weather})
    again = type(model).model_validate_json(json.dumps(model.model_dump(), sort_keys=True))
    assert make_year(again, 0, 1).cod.tolist() == make_year(model, 0, 1).cod.tolist()


def test_the_whole_eindhoven_export_is_fitted_without_its_storms_and_faults(shared_data):
    evidence, made = eindhoven(shared_data / "exports" / "eindhoven_influent.txt")
    observed = pd.DataFrame(evidence.influent.values)[evidence.influent.dry]
    assert observed.flow.max() < 10_000 and observed.cod.min() > 100
    assert np.isnan(evidence.influent.values["nh4"][15 * 96 :]).all()  # dead, and then pinned at 100
    assert made.corr().to_numpy() == pytest.approx(observed.corr().to_numpy(), abs=0.08)


def test_solids_gather_and_wash_off_as_the_equations_solve():
    """Five dry days, and then two hours of 4 mm/h."""
    rain = np.append(np.zeros(5 * 96), np.ones(8))[None]
    washed = wash_off(Surface(*ones(50, 0.2, 0.05, 1.5)), rain, np.zeros(1))
    gathered = 50 * (1 - np.exp(-1))
    assert washed.gathered == pytest.approx(gathered)
    assert washed.load.sum() / 4 == pytest.approx(gathered * (1 - np.exp(-0.05 * 8 * 2)))
    assert washed.load.sum() / 4 + washed.left == pytest.approx(gathered)


def test_a_tank_gives_back_the_mixture_that_it_caught():
    """It takes 25 m3 at 4 kg/m3 and 25 m3 at 2 kg/m3; 25 m3 at 1 kg/m3 spill."""
    inflow = np.array([[200.0, 200, 200, 0, 0]])
    carried = through_tank(inflow * [4, 2, 1, 0, 0], inflow, overflow(Tank(*ones(50, 100, 1e9, 1e9)), inflow))
    assert carried.passed[0] == pytest.approx([400, 200, 100, 300, 300])
    assert carried.spilled[0] == pytest.approx([0, 0, 100, 0, 0])


def test_each_pollutants_mass_is_conserved_through_the_catchment():
    model = town()
    sets, solids = ({name: np.array(v[:1]) for name, v in part.items()} for part in (model.catchment, model.wash_off))
    rain = np.append(make_rain(model, 0, 1)[: -10 * 96], np.zeros(10 * 96))
    sewage = model.dry_weather.generate(model.dry_weather.roots(CLOCK), np.random.default_rng(0))
    delivery = water(ParameterSets(sets), CLOCK, rain, sewage["flow"])
    surface = wash_off(Surface(*ones(*list(SOLIDS.values())[:4])), delivery.wet.effective_rain, np.array([40.0]))
    from_streets = 90 * (40 + surface.gathered[0] - surface.left[0])
    for name, load in loads(ParameterSets(sets), solids, sewage, delivery).items():
        entering = sewage["flow"] @ sewage[name] / 4_000 + (SOLIDS | {"tss": 1, "nh4": 0})[name] * from_streets
        assert (load.passed.sum() + load.spilled.sum()) / 4 == pytest.approx(entering, rel=1e-9)
        assert load.spilled.sum() > 0 and load.passed.min() > 0


def test_scenarios_scale_their_own_part_of_the_same_weather():
    model = town()
    model = model.model_copy(update={"catchment": model.catchment | {"onflow": [1e9] * model.draws}})
    base, crowded, paved, bare, wetter = (
        make_year(model, 3, 1, scenario=Scenario(**change))
        for change in ({}, {"population": 1.5}, {"paved": 2}, {"paved": 0}, {"rain": 1.2})
    )
    assert crowded.flow @ crowded.nh4 == pytest.approx(1.5 * base.flow @ base.nh4)
    assert np.allclose(paved.flow - bare.flow, 2 * (base.flow - bare.flow))
    assert paved.flow @ paved.tss - base.flow @ base.tss == pytest.approx(base.flow @ base.tss - bare.flow @ bare.tss)
    assert np.allclose(wetter.rain, 1.2 * base.rain) and np.array_equal(wetter.sewage, base.sewage)
    assert wetter.flow @ wetter.nh4 == pytest.approx(base.flow @ base.nh4)


def test_weather_and_parameters_are_drawn_apart():
    model = fit_model(FitInputs())
    first, other_draw, second = make_year(model, 7, 1), make_year(model, 7, 1, draw=0), make_year(model, 7, 2)
    assert np.array_equal(first.rain, other_draw.rain) and np.array_equal(first.rain, make_rain(model, 7, 1))
    assert first.flow.sum() != other_draw.flow.sum()
    assert first.draw != second.draw and first.rain.sum() != second.rain.sum()
    assert all(getattr(first, name).min() > 0 for name in POLLUTANTS) and (first.nh4 <= first.tn).all()


def test_a_known_catchment_and_its_wash_off_are_recovered():
    truth, kept = make_year(town(), 2, 1), slice(60 * 96)
    sewage = {name: record(getattr(truth, name)[kept]) for name in ("flow", "tss")}
    model = fit_model(FitInputs(rains=[record(truth.rain[kept])], sewage=sewage))
    assert [model.origins[part].basis for part in ("catchment", "wash-off", "daily rain")] == ["fitted"] * 2 + [
        "default"
    ]
    found = [np.median(model.catchment[name]) for name in ("area", "travel_time", "onflow")]
    assert found == pytest.approx([90, 1.5, 1_800], rel=0.1)
    assert np.median(model.wash_off["most"]) == pytest.approx(SOLIDS["most"], rel=0.25)  # the prior's is half of it


def test_laboratory_samples_set_a_level_and_what_follows_it():
    weekly = np.full((70, 96), np.nan)
    weekly[::7] = 800
    model = fit_model(FitInputs(sewage={"cod": record(weekly.ravel(), 86_400.0)}))
    year = make_year(model, 0, 1, scenario=Scenario(rain=0))
    assert (year.cod.mean(), year.tss.mean(), year.nh4.mean()) == pytest.approx((800, 400, 35), rel=0.02)
    assert [model.origins[name].basis for name in ("cod", "tss")] == ["partly", "default"]
