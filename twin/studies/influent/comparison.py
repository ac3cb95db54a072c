"""Checks a fitted model by computing the same statistics on the records and on generated years."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.studies.influent.daily_rain import WET_DAY_DEPTH, whole_years
from twin.studies.influent.dry_fit import block_length, find_dry
from twin.studies.influent.dry_weather import Quantity
from twin.studies.influent.evidence import STEP_TOLERANCE, FitInputs, Influent
from twin.studies.influent.model import InfluentModel
from twin.studies.influent.parts import block_means, correlation, lag_one, months
from twin.studies.influent.records import Record
from twin.studies.influent.screening import MAX_ONLINE_STEP
from twin.studies.influent.years import CLOCK, DAYS, MONTH_DAYS, Year, make_rain, make_year

# Years that are generated for the comparison. Both are assumptions; rain alone is much faster to generate.
RAIN_YEARS = 200
INFLUENT_YEARS = 12
EXCEEDANCES = np.geomspace(0.3, 1e-5, 50)  # the fractions of the time at which an exceedance curve is drawn


@dataclass(frozen=True)
class Statistic:
    part: str
    name: str
    observed: float
    generated: float


@dataclass(frozen=True)
class Curve:
    title: str
    axis: str
    x: Floats
    observed: Floats  # [x], or [3, x] for a mean and its band
    generated: Floats
    exceedance: bool = False  # x is the fraction of the time in which a value is exceeded


@dataclass(frozen=True)
class Sample:
    """A series in equal steps."""

    clock: Floats
    values: Floats

    def monthly(self) -> Floats:
        return np.asarray(pd.Series(self.values).groupby(months(self.clock)).mean().reindex(range(12)))

    def blocks(self, steps: int) -> Sample:
        return Sample(block_means(self.clock, steps), block_means(self.values, steps))

    def sums(self, steps: int) -> Sample:
        return Sample(self.clock[steps // 2 :: steps], self.values.reshape(-1, steps).sum(axis=1))


@dataclass
class Comparison:
    example: Year
    statistics: list[Statistic] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)

    def add(self, part: str, pair: list[Sample], measures: dict[str, Callable[[Sample], float | np.floating]]) -> None:
        """Adds each of ``measures``. A ``pair`` is always the observed sample followed by the generated one."""
        for name, measure in measures.items():
            observed, generated = (float(measure(sample)) for sample in pair)
            if np.isfinite(observed + generated):
                self.statistics.append(Statistic(part, name, observed, generated))

    def by_month(self, title: str, pair: list[Sample], factor: Floats | float = 1.0) -> None:
        observed, generated = (factor * sample.monthly() for sample in pair)
        self.curves.append(Curve(title, "month", np.arange(1.0, 13), observed, generated))

    def by_exceedance(self, title: str, pair: list[Sample]) -> None:
        shares = EXCEEDANCES[np.isfinite(pair[0].values).sum() * EXCEEDANCES >= 2]
        observed, generated = (np.nanquantile(sample.values, 1 - shares) for sample in pair)
        self.curves.append(Curve(title, "share of the time in which it is exceeded", shares, observed, generated, True))


def _generated(series: list[Floats]) -> Sample:
    return Sample(np.tile(CLOCK, len(series)), np.concatenate(series))


def _recorded(record: Record) -> Sample:
    return Sample(record.clock, record.values)


def _wet(days: Sample) -> Sample:
    return Sample(days.clock, np.where(np.isnan(days.values), np.nan, days.values >= WET_DAY_DEPTH))


def _over_years(days: Sample, within: str, across: str) -> float:
    """The statistic ``across`` years of the statistic ``within`` each year. NaN with under five complete years."""
    years = pd.DataFrame(whole_years(days.values))
    return float(years.agg(within, axis=1).agg(across)) if len(years) >= 5 else np.nan


def _compare_rain(found: Comparison, model: InfluentModel, evidence: FitInputs, seed: int, years: int) -> None:
    rain = _generated([make_rain(model, seed, number) for number in range(1, years + 1)])
    record = evidence.longest_rain(DAY)
    if record and np.isfinite(record.days.sum(axis=1)).any():
        days = [sample.sums(SLOTS_PER_DAY) for sample in (_recorded(record), rain)]
        measures: dict[str, Callable[[Sample], float | np.floating]] = {
            "yearly total (mm)": lambda s: s.monthly() @ MONTH_DAYS,
            "wet days a year": lambda s: _wet(s).monthly() @ MONTH_DAYS,
            "spread of yearly totals (mm)": lambda s: DAYS * _over_years(s, "mean", "std"),
            "a year's wettest day (mm)": lambda s: _over_years(s, "max", "mean"),
        }
        found.add("daily rain", days, measures)
        found.by_month("Rain (mm)", days, MONTH_DAYS * 1.0)
        found.by_month("Wet days", [_wet(sample) for sample in days], MONTH_DAYS * 1.0)
        found.by_exceedance("Daily rain (mm)", days)
    for part, steps in (("hourly rain", 4), ("quarter-hourly rain", 1)):
        record = evidence.longest_rain(steps * SLOT)
        if record and record.known_days >= 1:
            pair = [sample.sums(steps) for sample in (_recorded(record), rain)]
            measures = {
                "standard deviation (mm)": lambda s: np.nanstd(s.values),
                "lag-1 correlation": lambda s: lag_one(s.values),
                "dry share": lambda s: np.sum(s.values == 0) / np.isfinite(s.values).sum(),
            }
            found.add(part, pair, measures)
            found.by_exceedance(f"{part.capitalize()} (mm)", pair)


def _compare_temperature(found: Comparison, part: str, record: Record, generated: Sample) -> None:
    """Compares daily means, in those months that the record covers."""
    observed, simulated = (sample.blocks(SLOTS_PER_DAY) for sample in (_recorded(record), generated))
    if np.isfinite(observed.values).any():
        found.by_month(f"{part.capitalize()} (°C)", [observed, simulated])
        shown = np.isfinite(observed.monthly())
        pair = [observed, Sample(simulated.clock, np.where(shown[months(simulated.clock)], simulated.values, np.nan))]
        found.add(part, pair, {"mean of the months (°C)": lambda s: np.nanmean(s.monthly())})
        found.add(part, pair, {"standard deviation of days (°C)": lambda s: np.nanstd(s.values)})


def _diurnal_profile(sample: Sample) -> Floats:
    """The diurnal profile as [3, 24]: the mean, the 10th and the 90th percentile of each hour."""
    hours = pd.Series(sample.values).groupby((sample.clock % DAY // HOUR).astype(int))
    return np.array([each.reindex(range(24)) for each in (hours.mean(), hours.quantile(0.1), hours.quantile(0.9))])


def _compare_sewage(found: Comparison, influent: Influent, years: list[Year]) -> None:
    """Compares flow and concentrations. Dry weather is identified in generated years just as it is in the record."""
    generated_dry = np.concatenate([find_dry(year.rain, year.flow) for year in years])
    online: dict[Quantity, list[Sample]] = {}
    for name, values in influent.values.items():
        all_weather = [Sample(influent.clock, values), _generated([getattr(year, name) for year in years])]
        masks = zip(all_weather, (influent.dry, generated_dry), strict=True)
        dry = [Sample(sample.clock, np.where(mask, sample.values, np.nan)) for sample, mask in masks]
        unit = "m3/h" if name == "flow" else "mg/L"
        month_weights = np.bincount(months(influent.clock), np.isfinite(values), 12)  # as the record covers them
        if month_weights.any():
            means = (float(np.nansum(sample.monthly() * month_weights) / month_weights.sum()) for sample in all_weather)
            found.statistics.append(Statistic(name, f"mean in all weather ({unit})", *means))
        if not all(np.isfinite(sample.blocks(8).values).any() for sample in dry):
            continue
        found.add(name, dry, {f"dry mean ({unit})": lambda s: np.nanmean(s.values)})
        if influent.steps[name] > STEP_TOLERANCE * MAX_ONLINE_STEP:
            continue
        online[name] = dry
        steps = block_length(influent.steps[name])
        blocks = [sample.blocks(steps) for sample in dry]
        found.add(name, blocks, {f"dry standard deviation ({unit})": lambda s: np.nanstd(s.values)})
        title = f"Dry {name if name == 'flow' else name.upper()} ({unit}), with 10 to 90 %"
        observed, generated = map(_diurnal_profile, dry)
        found.curves.append(Curve(title, "hour", np.linspace(0.5, 23.5, 24), observed, generated))
        if name == "flow":
            hourly = [sample.blocks(max(steps, 4)) for sample in all_weather]
            found.add(name, hourly, {"exceeded 1 % of the time (m3/h)": lambda s: np.nanquantile(s.values, 0.99)})
            found.by_exceedance("Flow in all weather (m3/h)", hourly)
    _compare_correlations(found, influent, online)


def _compare_correlations(found: Comparison, influent: Influent, online: dict[Quantity, list[Sample]]) -> None:
    """Compares the dry-weather cross-correlation of each two quantities that are measured online."""
    for first, second in combinations(online, 2):
        steps = max(block_length(influent.steps[name]) for name in (first, second))
        pairs = zip(online[first], online[second], strict=True)
        observed, generated = (correlation(a.blocks(steps).values, b.blocks(steps).values) for a, b in pairs)
        if np.isfinite(observed + generated):
            found.statistics.append(Statistic("dry correlation", f"{first} and {second}", observed, generated))


def compare(model: InfluentModel, evidence: FitInputs, seed: int = 0, rain_years: int = RAIN_YEARS) -> Comparison:
    needed = INFLUENT_YEARS if evidence.sewage or evidence.air or evidence.water else 1
    years = [make_year(model, seed, number) for number in range(1, needed + 1)]
    found = Comparison(years[0])
    if evidence.rains:
        _compare_rain(found, model, evidence, seed, rain_years)
    if evidence.air:
        _compare_temperature(found, "air temperature", evidence.air, _generated([y.air_temperature for y in years]))
    if evidence.water:
        generated = _generated([year.temperature for year in years])
        _compare_temperature(found, "wastewater temperature", evidence.water, generated)
    if evidence.influent:
        _compare_sewage(found, evidence.influent, years)
    return found
