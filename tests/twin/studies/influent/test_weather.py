import numpy as np
import pandas as pd
import pytest

from tests.influents import town
from twin.studies.influent.columns import Timing
from twin.studies.influent.daily_rain import DailyRain, Month, fit_daily_rain
from twin.studies.influent.evidence import FitInputs
from twin.studies.influent.fitting import fit_model
from twin.studies.influent.records import read_rain
from twin.studies.influent.storms import FRONTAL, fit_bursts, quarters
from twin.studies.influent.temperature import fit_air, fit_water
from twin.studies.influent.years import NEW_YEAR, make_rain

NOONS = NEW_YEAR + 86_400 * (np.arange(40 * 365) + 0.5)


def generated(source, years):
    model = fit_model(FitInputs(rains=[read_rain(str(source), Timing())]))
    return np.array([make_rain(model, 1, number) for number in range(years)])


def test_rain_has_knmis_yearly_total_and_wet_days(shared_data):
    path = shared_data / "rain" / "knmi_herwijnen_daily.txt"
    header = next(index for index, line in enumerate(path.read_text().splitlines()) if line.startswith("# STN"))
    observed = pd.read_csv(path, skiprows=header, skipinitialspace=True).RH.dropna().clip(0) / 10
    days = generated(f"{path}:RH:0.1mm", 150).reshape(-1, 96).sum(axis=1)
    assert days.mean() == pytest.approx(observed.mean(), rel=0.05)
    assert (days > 0).mean() == pytest.approx((observed > 0).mean(), rel=0.05)


def test_hours_vary_cling_and_stay_dry_as_elmdons_do(shared_data):
    path = shared_data / "rain" / "elmdon_hourly.csv"
    observed, hours = pd.read_csv(path).Elmdon, pd.Series(generated(path, 60).reshape(-1, 4).sum(axis=1))
    assert hours.std() == pytest.approx(observed.std(), rel=0.15)
    assert hours.autocorr() == pytest.approx(observed.autocorr(), abs=0.1)
    assert (hours == 0).mean() == pytest.approx((observed == 0).mean(), abs=0.03)


def test_each_day_and_each_hour_keeps_its_total():
    random = np.random.default_rng(0)
    depths = np.append(random.gamma(0.5, 8, 500) * (random.random(500) < 0.5), [1e-4, 0.1, 400])
    hours = FRONTAL.hours(NOONS[: len(depths)], depths, random)
    split = quarters(hours.ravel(), 0.75, random)
    assert hours.sum(axis=1) == pytest.approx(depths, abs=1e-10)
    assert split.sum(axis=1) == pytest.approx(hours.ravel(), abs=1e-10)
    assert split.min() == 0


def test_the_default_climate_has_eindhovens_rain():
    """Table 1 of Talebizadeh et al."""
    model = town()
    days = np.array([model.daily_rain.generate(NOONS[:365], np.random.default_rng(seed)) for seed in range(300)])
    assert (days.sum() / 300, (days > 0).sum() / 300) == pytest.approx((768, 152), rel=0.03)


def test_a_dry_season_is_learned():
    dry, wet = (Month(wet_after_dry=chance, wet_after_wet=0.7, shape=0.8, scale=10) for chance in (0.02, 0.4))
    truth = DailyRain(months=[wet] * 6 + [dry] * 6, memory=0.3, yearly_spread=0)
    found = fit_daily_rain(NOONS, truth.generate(NOONS, np.random.default_rng(0)))
    assert [found.months[index].wet_after_dry for index in (2, 9)] == pytest.approx([0.4, 0.02], abs=0.04)
    assert found.months[2].shape * found.months[2].scale == pytest.approx(8, rel=0.15)
    assert found.memory == pytest.approx(0.3, abs=0.05)
    assert fit_daily_rain(NOONS[:200], truth.generate(NOONS[:200], np.random.default_rng(0))) is None


def test_the_bursts_of_quarter_hours_are_recovered():
    random = np.random.default_rng(5)
    assert fit_bursts(quarters(random.uniform(0.5, 2, 5_000), 1.3, random)) == pytest.approx(1.3, abs=0.1)


def test_temperatures_of_a_southern_town_are_recovered():
    random, noons = np.random.default_rng(0), NOONS[:2_000]
    wet = (random.random(2_000) < 0.4) * 1.0
    air = 15 + 8 * np.cos(2 * np.pi * np.arange(2_000) / 365.2425) - 3 * (wet - 0.4) + random.normal(0, 2, 2_000)
    water = 12 + 0.4 * pd.Series(air).ewm(alpha=1 / 7, adjust=False).mean().to_numpy()
    fitted = fit_air(noons, air, wet)
    assert (fitted.mean[0], fitted.mean[3], fitted.wet_shift[0], fitted.spread[0]) == pytest.approx(
        (15, 8, -3, 2), abs=0.2
    )
    found, sloped = fit_water(fitted, noons, air, water)
    assert (sloped, found.lag, found.slope, found.intercept) == pytest.approx((True, 7, 0.4, 12), rel=0.02)
    assert not fit_water(fitted, noons[:30], air[:30], water[:30])[1]
