"""Fits each part of the model that the evidence can support. The others keep their defaults, and say why."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.inference.mcmc import NotConvergedError
from twin.models.overflow import Tank
from twin.plant.distributions import Distribution
from twin.processes.sewer.calibration import fit_catchment
from twin.processes.sewer.delivery import Calendar, deliver
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import Sets, Unknowns
from twin.studies.influent.daily_rain import FEWEST_WET_DAYS, FEWEST_YEARS, WET, fit_daily_rain
from twin.studies.influent.defaults import DRAWS, LEADERS, complete, default_model, prior_catchment, stored
from twin.studies.influent.dry_fit import fit_groups, shows_the_day
from twin.studies.influent.dry_weather import QUANTITIES, USUAL, Group, Quantity
from twin.studies.influent.evidence import SLACK, Evidence, Influent
from twin.studies.influent.model import Basis, InfluentModel, Origin
from twin.studies.influent.parts import block_means
from twin.studies.influent.records import STEPS_A_DAY, Record
from twin.studies.influent.screening import ONLINE
from twin.studies.influent.storms import fit_bursts, fit_storms
from twin.studies.influent.temperature import fit_air, fit_water
from twin.studies.influent.wash_fit import fit_wash_off

SMALL_TOWN = 100.0  # m3/h, from about 12,000 people
LEAST_RAIN = 20.0  # mm that must have fallen on a measured flow for the catchment to be fitted
CALIBRATED = slice(-3 * 365 * STEPS_A_DAY, None)  # of the time that has both


@dataclass
class _Draft:
    model: InfluentModel

    def put(self, part: str, basis: Basis, detail: str, **values: object) -> None:
        origins = self.model.origins | {part: Origin(basis=basis, detail=detail)}
        self.model = self.model.model_copy(update=values | {"origins": origins})

    def keep(self, part: str, reason: str) -> None:
        origin = self.model.origins[part]
        self.put(part, origin.basis, f"{origin.detail}; {reason}")


@dataclass(frozen=True)
class _Calibrated:
    sets: Sets  # the most probable one
    added: Floats  # m3/h that rain adds to the flow; NaN where that is not known


def _extent(record: Record) -> str:
    days = record.known_days
    return f"{record.label}, {f'{days / 365.25:.1f} years' if days > 730 else f'{days:.0f} days'}"


def _fit_rain(draft: _Draft, evidence: Evidence) -> None:
    if rain := evidence.longest_rain(DAY):
        if daily := fit_daily_rain(rain.noons, rain.days.sum(axis=1)):
            short = rain.known_days < 365 * FEWEST_YEARS
            caution = f"; under {FEWEST_YEARS} years may be wetter or drier than the climate" * short
            draft.put("daily rain", "fitted", _extent(rain) + caution, daily_rain=daily)
        else:
            draft.keep("daily rain", f"{rain.label} lacks a month, or has under {FEWEST_WET_DAYS} wet or dry days")
    if rain := evidence.longest_rain(HOUR):
        if storms := fit_storms(rain.noons, rain.days.reshape(-1, 24, 4).sum(axis=2)):
            draft.put("hourly rain", "fitted", _extent(rain), storms=storms)
        else:
            draft.keep("hourly rain", f"{rain.label} has too few wet days")
    if rain := evidence.longest_rain(SLOT):
        if (bursts := fit_bursts(rain.values.reshape(-1, 4))) is not None:
            draft.put("quarter-hourly rain", "fitted", _extent(rain), bursts=bursts)
        else:
            draft.keep("quarter-hourly rain", f"{rain.label} has too few wet hours")


def _fit_temperatures(draft: _Draft, evidence: Evidence) -> None:
    if air := evidence.air:
        rain = evidence.rain_during(air)
        depths = rain.days.sum(axis=1) if rain else np.full(len(air.days), np.nan)
        wet = np.where(np.isnan(depths), np.nan, depths >= WET)
        if fitted := fit_air(air.noons, block_means(air.values, STEPS_A_DAY), wet):
            draft.put("air temperature", "fitted", _extent(air), air=fitted)
        else:
            draft.keep("air temperature", f"{air.label} shows under eleven months of the year")
    if water := evidence.water:
        weather = air.during(water).values if air else np.full(len(water.values), np.nan)
        daily = (block_means(values, STEPS_A_DAY) for values in (weather, water.values))
        if not (found := fit_water(draft.model.air, water.noons, *daily)):
            draft.keep("wastewater temperature", f"{water.label} has too few days")
        elif found[1]:
            draft.put("wastewater temperature", "fitted", _extent(water), water=found[0])
        else:
            detail = f"the level of {_extent(water)}; too short for its seasons, which are the default's"
            draft.put("wastewater temperature", "partly", detail, water=found[0])


def _dry_mean(values: Floats, influent: Influent) -> float:
    dry = values[influent.dry & np.isfinite(values)]
    return float(dry.mean() if dry.any() else np.nanmean(values))


def _sewer(evidence: Evidence) -> Sewer:
    """A measured dry flow comes before a stated one."""
    sewer = evidence.sewer or Sewer.model_construct(
        dry_flow=Distribution("fixed", SMALL_TOWN), runoff_coefficient=Distribution("fixed", 1.0)
    )
    changes: dict[str, Distribution | None] = {"area": evidence.area or sewer.area}
    if (influent := evidence.influent) and "flow" in influent.values:
        changes["dry_flow"] = Distribution("fixed", _dry_mean(influent.values["flow"], influent))
    elif "flow" in evidence.means:
        changes["dry_flow"] = Distribution("fixed", evidence.means["flow"])
    return sewer.model_copy(update=changes)


def _calibrate(draft: _Draft, sewer: Sewer, influent: Influent, seed: int) -> _Calibrated | None:
    flow, rain = influent.values["flow"], influent.fallen
    unfitted = sewer.model_copy(update={"infiltration_area": None})  # the measured dry flow holds it
    draft.model = draft.model.model_copy(
        update={"catchment": prior_catchment(unfitted, float(np.nanquantile(flow, 0.999)), seed)}
    )
    both = np.flatnonzero(np.isfinite(flow + rain))[CALIBRATED]
    if not influent.rain or max(influent.rain.step, influent.steps["flow"]) > SLACK * HOUR:
        return None
    if rain[both].sum() < LEAST_RAIN:
        draft.keep("catchment", f"only {rain[both].sum():.0f} mm fell on them, and {LEAST_RAIN:.0f} mm are needed")
        return None
    span, metered = slice(both[0] // 4 * 4, both[-1] // 4 * 4 + 4), sewer.model_copy(update={"flow": "flow"})
    try:
        fit = fit_catchment(metered, influent.clock[span], rain[span], flow[span], seed)
    except NotConvergedError as error:
        draft.keep("catchment", f"the fit failed, for {error}")
        return None
    unknowns = Unknowns(metered, fit.highest_flow)
    draws = stored(unknowns.sets(fit.draws[:, :: fit.draws.shape[1] // DRAWS][:, :DRAWS]).values)
    if sewer.tank and sewer.tank.metered == "inflow":
        draws |= {part.name: draft.model.catchment[part.name] for part in fields(Tank)}
    detail = f"flow and {influent.rain.label} over {len(both) / STEPS_A_DAY:.0f} days"
    draft.put("catchment", "fitted", detail, catchment=draws, dry_flow=float(np.mean(draws["dry_flow"])))
    sets, calendar = unknowns.sets(fit.mode[:, None]), Calendar.of(fit.shape, influent.clock)
    added = deliver(sets, calendar, np.nan_to_num(rain)[None]).flow[0] - sets.dry_flow * calendar.shares
    return _Calibrated(sets, np.where(np.isnan(rain), np.nan, added))


def _undiluted(influent: Influent, calibrated: _Calibrated | None) -> dict[Quantity, Floats]:
    """The sewage without the water that seeps in after rain, since the catchment adds that again."""
    if not calibrated:
        return influent.values
    level, added = calibrated.sets.dry_flow, calibrated.added
    dilution = 1 + np.nan_to_num(added, nan=float(np.nanmedian(added))) / level
    values = {name: series * dilution for name, series in influent.values.items()}
    return values | {"flow": (influent.values["flow"] - added).clip(0)}


def _means(draft: _Draft, evidence: Evidence) -> dict[Quantity, float]:
    """At the plant in dry weather: measured, or else stated, or else usual. Gaps keep their proportion to a leader."""
    influent = evidence.influent
    means: dict[Quantity, float] = {**USUAL, "flow": draft.model.dry_flow}
    stated: dict[Quantity, float] = {name: mean for name, mean in evidence.means.items() if name != "flow"}
    measured = {name: _dry_mean(values, influent) for name, values in influent.values.items()} if influent else {}
    for known in (stated, measured):
        leaders = {name: [each for each in (name, *LEADERS.get(name, ())) if each in known] for name in QUANTITIES}
        means |= {name: means[name] * known[found[0]] / means[found[0]] for name, found in leaders.items() if found}
    if means["nh4"] > 1.05 * means["tn"]:
        problem = f"In dry weather nh4 is {means['nh4']:.3g} mg/L, and exceeds the {means['tn']:.3g} of tn"
        raise InputError(f"{problem}, of which it is a part. Check that both are as N, and from the same place.")
    return means


def _fit_dry_weather(draft: _Draft, evidence: Evidence, calibrated: _Calibrated | None) -> None:
    groups: list[Group] = []
    means, dilution = _means(draft, evidence), 1.0
    if influent := evidence.influent:
        values = _undiluted(influent, calibrated)
        dry = {name: np.where(influent.dry, series, np.nan) for name, series in values.items()}
        online = {name: dry[name] for name in dry if influent.steps[name] <= SLACK * ONLINE}
        groups = fit_groups(influent.clock, {n: v for n, v in online.items() if shows_the_day(v)}, influent.steps)
        dilution = means["flow"] / max(_dry_mean(values["flow"], influent), 0.1 * means["flow"]) if calibrated else 1.0
    weather = complete(groups, {name: mean * dilution ** (-1 if name == "flow" else 1) for name, mean in means.items()})
    draft.model = draft.model.model_copy(update={"dry_weather": weather})
    for name in QUANTITIES:
        follower, mean = weather.followers.get(name), f"{means[name]:.4g} {'m3/h' if name == 'flow' else 'mg/L'}"
        course = f"follows {follower.leader}" if follower else "a town's usual day"
        if group := next((group for group in groups if name in group.rhythms), None):
            others = ", ".join(other for other in group.rhythms if other != name)
            extent = f"{evidence.sewage[name].label}, {np.isfinite(dry[name]).sum() / STEPS_A_DAY:.0f} dry days"
            seasons = "" if group.rhythms[name].coefficients[-1] else ", no seasons"
            detail = f"{extent}{seasons}; autoregression of order {group.residuals.order}{others and ' with '}{others}"
            draft.put(name, "fitted", detail)
        elif name in evidence.sewage:
            draft.put(
                name,
                "partly",
                f"{course}, around the {mean} of {evidence.sewage[name].label}, which shows no course of its own",
            )
        elif name in evidence.means or (name == "flow" and evidence.sewer):
            draft.put(name, "partly", f"{course}, around {mean} from what is stated")
        else:
            draft.put(name, "default", f"{course}, around {mean}")


def _fit_wash_off(draft: _Draft, influent: Influent, sets: Sets, seed: int) -> None:
    online = (name for name, step in influent.steps.items() if name not in ("flow", "nh4") and step <= SLACK * HOUR)
    measured: dict[Quantity, Floats] = {name: influent.values[name] for name in online}
    if measured:
        weather = draft.model.dry_weather
        try:
            draws, names, hours = fit_wash_off(sets, weather, influent.clock, influent.fallen, measured, seed)
        except NotConvergedError as error:
            draft.keep("wash-off", f"the fit failed, for {error}")
        else:
            kept = stored({name: values[:: len(values) // DRAWS][:DRAWS] for name, values in draws.items()})
            draft.put("wash-off", "fitted", f"{', '.join(names)} in {hours} hours of runoff", wash_off=kept)


def fit_model(evidence: Evidence, seed: int = 0) -> InfluentModel:
    sewer, influent = _sewer(evidence), evidence.influent
    draft = _Draft(default_model(sewer, seed))
    if sewer.area:
        detail = "as stated, with wide priors for the rest; a fit needs flow and hourly rain of the same days"
        draft.put("catchment", "partly", detail)
    _fit_rain(draft, evidence)
    _fit_temperatures(draft, evidence)
    calibrated = _calibrate(draft, sewer, influent, seed) if influent and "flow" in influent.values else None
    _fit_dry_weather(draft, evidence, calibrated)
    if influent and calibrated:
        _fit_wash_off(draft, influent, calibrated.sets, seed)
    return InfluentModel.model_validate(draft.model.model_dump())
