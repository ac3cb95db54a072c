"""The default influent model, of a town in north-western Europe. A fit replaces each part that it has records for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.basics.arrays import Floats
from twin.plant.distributions import Distribution
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, Unknowns
from twin.studies.influent import daily_rain, storms, temperature
from twin.studies.influent.dry_weather import (
    POLLUTANTS,
    TYPICAL_SEWAGE,
    DryWeather,
    Follower,
    Group,
    Quantity,
    default_group,
)
from twin.studies.influent.model import Draws, InfluentModel, Origin
from twin.studies.influent.wet_weather import WASH_OFF, wash_off_sets

DRAWS = 300  # parameter sets of the catchment and the wash-off that a model stores; an assumption
# A pollutant with no time series of its own is proportional to the first of these that has one.
LEADERS: dict[Quantity, tuple[Quantity, ...]] = {
    "cod": ("tss",),
    "tss": ("cod",),
    "nh4": ("tn",),
    "tn": ("nh4",),
    "tp": ("tn", "nh4"),
}


def stored(draws: dict[str, Floats]) -> Draws:
    """The draws rounded to six digits, as ``model.json`` holds them."""
    return {name: [float(f"{value:.6g}") for value in values] for name, values in draws.items()}


def complete(groups: list[Group], means: Mapping[Quantity, float]) -> DryWeather:
    """A dry-weather model of all quantities, with the given ``means`` (m3/h and mg/L) for those not in ``groups``.

    Such a quantity is proportional to a related one if there is any, and otherwise has a typical diurnal pattern.
    """
    groups = list(groups)
    followers = {}
    for name in ("flow", *POLLUTANTS):
        modelled = [each for group in groups for each in group.rhythms]
        if name not in modelled:
            if leader := next((each for each in LEADERS.get(name, ()) if each in modelled), None):
                followers[name] = Follower(leader=leader, ratio=means[name] / means[leader])
            else:
                groups.append(default_group(name, means[name]))
    return DryWeather(groups=groups, followers=followers)


def prior_catchment(sewer: Sewer, highest_flow: float, seed: int) -> Draws:
    """Draws from the catchment's priors. Unless infiltration is given, the dry-weather flow is taken to include it."""
    infiltration_area = sewer.infiltration_area or Distribution("fixed", 0.0)
    unknowns = Unknowns(sewer.model_copy(update={"flow": None, "infiltration_area": infiltration_area}), highest_flow)
    normal = np.random.default_rng([seed, 0]).standard_normal((len(NAMES), DRAWS))
    return stored(unknowns.sets(normal).values)


def default_model(sewer: Sewer, seed: int = 0) -> InfluentModel:
    details = {
        "daily rain": "768 mm on 152 days a year, without seasons",
        "hourly rain": "frontal rain of a maritime climate",
        "quarter-hourly rain": "the wettest quarter hour has about half of the wettest hour's depth",
        "air temperature": "3 °C in January to 18 °C in July",
        "wastewater temperature": "9.2 °C plus 0.55 times the air's of the last weeks",
        "flow": f"a typical daily pattern around {sewer.dry_flow.centre:.4g} m3/h",
        **{str(name): f"a typical daily pattern around {mean:g} mg/L" for name, mean in TYPICAL_SEWAGE.items()},
        "catchment": "wide priors; it needs flow and hourly rain of the same days",
        "wash-off": "wide priors; it needs a fitted catchment, and online COD, TSS, TN or TP in wet weather",
    }
    solids = wash_off_sets(np.random.default_rng([seed, 1]).standard_normal((len(WASH_OFF), DRAWS)))
    return InfluentModel(
        origins={name: Origin(basis="default", detail=detail) for name, detail in details.items()},
        daily_rain=daily_rain.TEMPERATE,
        storms=storms.FRONTAL,
        bursts=storms.BURSTS,
        air=temperature.MARITIME,
        water=temperature.BURIED,
        dry_weather=complete([], TYPICAL_SEWAGE | {"flow": sewer.dry_flow.centre}),
        dry_flow=sewer.dry_flow.centre,
        catchment=prior_catchment(sewer, 0.0, seed),
        wash_off=stored(solids),
    )
