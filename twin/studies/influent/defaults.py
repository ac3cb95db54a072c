"""The model of a town in north-western Europe, which records then replace part by part."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.basics.arrays import Floats
from twin.plant.distributions import Distribution
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, Unknowns
from twin.studies.influent import daily_rain, storms, temperature
from twin.studies.influent.dry_weather import POLLUTANTS, USUAL, DryWeather, Follower, Group, Quantity, usual_group
from twin.studies.influent.model import Draws, InfluentModel, Origin
from twin.studies.influent.wet_weather import WASH_OFF, wash_off_sets

DRAWS = 300
# Whose course a pollutant takes when it has none of its own, by preference.
LEADERS: dict[Quantity, tuple[Quantity, ...]] = {
    "cod": ("tss",),
    "tss": ("cod",),
    "nh4": ("tn",),
    "tn": ("nh4",),
    "tp": ("tn", "nh4"),
}


def stored(draws: dict[str, Floats]) -> Draws:
    return {name: [float(f"{value:.6g}") for value in values] for name, values in draws.items()}


def complete(groups: list[Group], means: Mapping[Quantity, float]) -> DryWeather:
    """What the groups leave out follows a related quantity or a town's usual day, around its mean."""
    groups, followers = list(groups), {}
    for name in ("flow", *POLLUTANTS):
        led = [each for group in groups for each in group.rhythms]
        if name not in led:
            if leader := next((each for each in LEADERS.get(name, ()) if each in led), None):
                followers[name] = Follower(leader=leader, ratio=means[name] / means[leader])
            else:
                groups.append(usual_group(name, means[name]))
    return DryWeather(groups=groups, followers=followers)


def prior_catchment(sewer: Sewer, highest_flow: float, seed: int) -> Draws:
    """Unless infiltration is stated, the dry flow is taken to include it."""
    seeping = sewer.infiltration_area or Distribution("fixed", 0.0)
    unknowns = Unknowns(sewer.model_copy(update={"flow": None, "infiltration_area": seeping}), highest_flow)
    return stored(unknowns.sets(np.random.default_rng([seed, 0]).standard_normal((len(NAMES), DRAWS))).values)


def default_model(sewer: Sewer, seed: int = 0) -> InfluentModel:
    details = {
        "daily rain": "768 mm on 152 days a year, without seasons",
        "hourly rain": "frontal rain of a maritime climate",
        "quarter-hourly rain": "the wettest quarter hour has about half of the wettest hour's depth",
        "air temperature": "3 °C in January to 18 °C in July",
        "wastewater temperature": "9.2 °C plus 0.55 times the air's of the last weeks",
        "flow": f"a town's usual day around {sewer.dry_flow.centre:.4g} m3/h",
        **{str(name): f"a town's usual day around {mean:g} mg/L" for name, mean in USUAL.items()},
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
        dry_weather=complete([], USUAL | {"flow": sewer.dry_flow.centre}),
        dry_flow=sewer.dry_flow.centre,
        catchment=prior_catchment(sewer, 0.0, seed),
        wash_off=stored(solids),
    )
