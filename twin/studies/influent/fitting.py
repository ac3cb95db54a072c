"""Fits each part of the influent model for which there are enough data. The rest keep their defaults, with a reason."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.inference.mcmc import NotConvergedError
from twin.models.overflow import Tank
from twin.plant.distributions import Distribution
from twin.processes.sewer.calibration import fit_catchment
from twin.processes.sewer.delivery import Calendar, deliver
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import ParameterSets, Unknowns
from twin.studies.influent.daily_rain import MIN_WET_DAYS, MIN_YEARS, WET_DAY_DEPTH, fit_daily_rain
from twin.studies.influent.defaults import DRAWS, LEADERS, complete, default_model, prior_catchment, stored
from twin.studies.influent.dry_fit import covers_every_hour, fit_groups
from twin.studies.influent.dry_weather import QUANTITIES, TYPICAL_SEWAGE, Group, Quantity
from twin.studies.influent.evidence import STEP_TOLERANCE, FitInputs, Influent
from twin.studies.influent.model import Basis, InfluentModel, Origin
from twin.studies.influent.parts import block_means
from twin.studies.influent.records import Record
from twin.studies.influent.screening import MAX_ONLINE_STEP
from twin.studies.influent.storms import fit_bursts, fit_storms
from twin.studies.influent.temperature import fit_air, fit_water
from twin.studies.influent.wash_fit import fit_wash_off

# The values of these constants are assumptions.
DEFAULT_DRY_FLOW = 100.0  # m3/h, from about 12,000 people
MIN_RAIN = 20.0  # mm that must have fallen while the flow was measured, for the catchment to be fitted
MAX_CATCHMENT_STEPS = 3 * 365 * SLOTS_PER_DAY  # the catchment is fitted to the last three years with flow and rain


@dataclass
class _Draft:
    """The model while it is being fitted, part by part."""

    model: InfluentModel

    def put(self, part: str, basis: Basis, detail: str, **values: object) -> None:
        """Sets the model's fields to ``values``, and records where ``part`` comes from."""
        origins = self.model.origins | {part: Origin(basis=basis, detail=detail)}
        self.model = self.model.model_copy(update=values | {"origins": origins})

    def keep(self, part: str, reason: str) -> None:
        """Leaves ``part`` as it is, and records why it was not fitted."""
        origin = self.model.origins[part]
        self.put(part, origin.basis, f"{origin.detail}; {reason}")


@dataclass(frozen=True)
class _CatchmentFit:
    sets: ParameterSets  # the single parameter set at the posterior mode
    added: Floats  # m3/h that rain adds to the flow; NaN where that is not known


def _extent(record: Record) -> str:
    days = record.known_days
    length = f"{days / 365.25:.1f} years" if days > 730 else f"{days:.0f} days"
    return f"{record.label}, {length}"


def _fit_rain(draft: _Draft, evidence: FitInputs) -> None:
    if rain := evidence.longest_rain(DAY):
        if daily := fit_daily_rain(rain.noons, rain.days.sum(axis=1)):
            detail = _extent(rain)
            if rain.known_days < 365 * MIN_YEARS:
                detail += f"; under {MIN_YEARS} years may be wetter or drier than the climate"
            draft.put("daily rain", "fitted", detail, daily_rain=daily)
        else:
            draft.keep("daily rain", f"{rain.label} lacks a month, or has under {MIN_WET_DAYS} wet or dry days")
    if rain := evidence.longest_rain(HOUR):
        if storms := fit_storms(rain.noons, rain.days.reshape(-1, 24, 4).sum(axis=2)):
            draft.put("hourly rain", "fitted", _extent(rain), storms=storms)
        else:
            draft.keep("hourly rain", f"{rain.label} has too few wet days")
    if rain := evidence.longest_rain(SLOT):
        bursts = fit_bursts(rain.values.reshape(-1, 4))
        if bursts is not None:
            draft.put("quarter-hourly rain", "fitted", _extent(rain), bursts=bursts)
        else:
            draft.keep("quarter-hourly rain", f"{rain.label} has too few wet hours")


def _fit_temperatures(draft: _Draft, evidence: FitInputs) -> None:
    if air := evidence.air:
        rain = evidence.rain_during(air)
        depths = rain.days.sum(axis=1) if rain else np.full(len(air.days), np.nan)
        wet = np.where(np.isnan(depths), np.nan, depths >= WET_DAY_DEPTH)
        if fitted := fit_air(air.noons, block_means(air.values, SLOTS_PER_DAY), wet):
            draft.put("air temperature", "fitted", _extent(air), air=fitted)
        else:
            draft.keep("air temperature", f"{air.label} shows under eleven months of the year")
    if water := evidence.water:
        weather = air.during(water).values if air else np.full(len(water.values), np.nan)
        daily = (block_means(values, SLOTS_PER_DAY) for values in (weather, water.values))
        found = fit_water(draft.model.air, water.noons, *daily)
        if not found:
            draft.keep("wastewater temperature", f"{water.label} has too few days")
            return
        regression, slope_fitted = found
        if slope_fitted:
            draft.put("wastewater temperature", "fitted", _extent(water), water=regression)
        else:
            detail = f"the mean of {_extent(water)}; too short to fit the seasons, so the default ones are used"
            draft.put("wastewater temperature", "partly", detail, water=regression)


def _dry_mean(values: Floats, influent: Influent) -> float:
    dry = values[influent.dry & np.isfinite(values)]
    return float(dry.mean() if dry.any() else np.nanmean(values))


def _sewer(evidence: FitInputs) -> Sewer:
    """The sewer whose values are the catchment's priors. A measured dry-weather flow overrides a stated one."""
    sewer = evidence.sewer or Sewer.model_construct(
        dry_flow=Distribution("fixed", DEFAULT_DRY_FLOW), runoff_coefficient=Distribution("fixed", 1.0)
    )
    changes: dict[str, Distribution | None] = {"area": evidence.area or sewer.area}
    influent = evidence.influent
    if influent and "flow" in influent.values:
        changes["dry_flow"] = Distribution("fixed", _dry_mean(influent.values["flow"], influent))
    elif "flow" in evidence.means:
        changes["dry_flow"] = Distribution("fixed", evidence.means["flow"])
    return sewer.model_copy(update=changes)


def _fit_catchment(draft: _Draft, sewer: Sewer, influent: Influent, seed: int) -> _CatchmentFit | None:
    """Fits the catchment to flow and hourly rain by MCMC. If it cannot, the priors stay and it gives None."""
    flow = influent.values["flow"]
    rain = influent.rain_depths
    unfitted = sewer.model_copy(update={"infiltration_area": None})  # the measured dry-weather flow includes it
    draft.model = draft.model.model_copy(
        update={"catchment": prior_catchment(unfitted, float(np.nanquantile(flow, 0.999)), seed)}
    )
    both = np.flatnonzero(np.isfinite(flow + rain))[-MAX_CATCHMENT_STEPS:]
    if not influent.rain or max(influent.rain.step, influent.steps["flow"]) > STEP_TOLERANCE * HOUR:
        return None
    if rain[both].sum() < MIN_RAIN:
        draft.keep("catchment", f"only {rain[both].sum():.0f} mm fell on those days, and {MIN_RAIN:.0f} mm are needed")
        return None
    span = slice(both[0] // 4 * 4, both[-1] // 4 * 4 + 4)  # whole hours
    metered = sewer.model_copy(update={"flow": "flow"})
    try:
        fit = fit_catchment(metered, influent.clock[span], rain[span], flow[span], seed)
    except NotConvergedError as error:
        draft.keep("catchment", f"the fit failed, for {error}")
        return None
    unknowns = Unknowns(metered, fit.highest_flow)
    thinning = fit.draws.shape[1] // DRAWS
    draws = stored(unknowns.sets(fit.draws[:, ::thinning][:, :DRAWS]).values)
    if sewer.tank and sewer.tank.metered == "inflow":
        draws |= {part.name: draft.model.catchment[part.name] for part in fields(Tank)}
    detail = f"flow and {influent.rain.label} over {len(both) / SLOTS_PER_DAY:.0f} days"
    draft.put("catchment", "fitted", detail, catchment=draws, dry_flow=float(np.mean(draws["dry_flow"])))
    sets = unknowns.sets(fit.mode[:, None])
    calendar = Calendar.of(fit.shape, influent.clock)
    added = deliver(sets, calendar, np.nan_to_num(rain)[None]).flow[0] - sets.dry_flow * calendar.shares
    return _CatchmentFit(sets, np.where(np.isnan(rain), np.nan, added))


def _undiluted(influent: Influent, calibrated: _CatchmentFit | None) -> dict[Quantity, Floats]:
    """Flow and concentrations without the infiltration that follows rain, because the catchment model adds it again."""
    if not calibrated:
        return influent.values
    added = calibrated.added
    dilution = 1 + np.nan_to_num(added, nan=float(np.nanmedian(added))) / calibrated.sets.dry_flow
    values = {name: series * dilution for name, series in influent.values.items()}
    return values | {"flow": (influent.values["flow"] - added).clip(0)}


def _means(draft: _Draft, evidence: FitInputs) -> dict[Quantity, float]:
    """The dry-weather means at the plant (m3/h and mg/L): measured, or else stated, or else the defaults.

    A quantity that is neither measured nor stated keeps its proportion to a related one that is.
    """
    influent = evidence.influent
    means: dict[Quantity, float] = {**TYPICAL_SEWAGE, "flow": draft.model.dry_flow}
    stated: dict[Quantity, float] = {name: mean for name, mean in evidence.means.items() if name != "flow"}
    measured = {name: _dry_mean(values, influent) for name, values in influent.values.items()} if influent else {}
    for known in (stated, measured):
        leaders = {name: [each for each in (name, *LEADERS.get(name, ())) if each in known] for name in QUANTITIES}
        means |= {name: means[name] * known[found[0]] / means[found[0]] for name, found in leaders.items() if found}
    if means["nh4"] > 1.05 * means["tn"]:
        problem = f"In dry weather nh4 is {means['nh4']:.3g} mg/L, and exceeds the {means['tn']:.3g} of tn"
        raise InputError(f"{problem}, of which it is a part. Check that both are as N, and from the same place.")
    return means


def _fit_dry_weather(draft: _Draft, evidence: FitInputs, calibrated: _CatchmentFit | None) -> None:
    means = _means(draft, evidence)
    groups: list[Group] = []
    dry: dict[Quantity, Floats] = {}
    dilution = 1.0
    if influent := evidence.influent:
        values = _undiluted(influent, calibrated)
        dry = {name: np.where(influent.dry, series, np.nan) for name, series in values.items()}
        online = {
            name: series
            for name, series in dry.items()
            if influent.steps[name] <= STEP_TOLERANCE * MAX_ONLINE_STEP and covers_every_hour(series)
        }
        groups = fit_groups(influent.clock, online, influent.steps)
        if calibrated:
            dilution = means["flow"] / max(_dry_mean(values["flow"], influent), 0.1 * means["flow"])
    undiluted_means = {name: mean * dilution ** (-1 if name == "flow" else 1) for name, mean in means.items()}
    draft.model = draft.model.model_copy(update={"dry_weather": complete(groups, undiluted_means)})
    for name in QUANTITIES:
        group = next((group for group in groups if name in group.rhythms), None)
        if group:
            draft.put(name, "fitted", _fitted_origin(name, group, evidence.sewage[name], dry[name]))
        else:
            draft.put(name, *_unfitted_origin(name, means[name], draft.model, evidence))


def _fitted_origin(name: Quantity, group: Group, record: Record, dry: Floats) -> str:
    detail = f"{record.label}, {np.isfinite(dry).sum() / SLOTS_PER_DAY:.0f} dry days"
    if not group.rhythms[name].coefficients[-1]:
        detail += ", no seasons"
    detail += f"; autoregression of order {group.residuals.order}"
    if others := [other for other in group.rhythms if other != name]:
        detail += f" with {', '.join(others)}"
    return detail


def _unfitted_origin(name: Quantity, mean: float, model: InfluentModel, evidence: FitInputs) -> tuple[Basis, str]:
    """The origin of a quantity of which at most the mean is known."""
    follower = model.dry_weather.followers.get(name)
    pattern = f"proportional to {follower.leader}" if follower else "a typical daily pattern"
    level = f"{mean:.4g} {'m3/h' if name == 'flow' else 'mg/L'}"
    if name in evidence.sewage:
        return "partly", f"{pattern}, around the {level} of {evidence.sewage[name].label}, which gives only a mean"
    if name in evidence.means or (name == "flow" and evidence.sewer):
        return "partly", f"{pattern}, around the stated {level}"
    return "default", f"{pattern}, around {level}"


def _fit_wash_off(draft: _Draft, influent: Influent, sets: ParameterSets, seed: int) -> None:
    online = (
        name for name, step in influent.steps.items() if name not in ("flow", "nh4") and step <= STEP_TOLERANCE * HOUR
    )
    measured: dict[Quantity, Floats] = {name: influent.values[name] for name in online}
    if measured:
        weather = draft.model.dry_weather
        try:
            draws, names, hours = fit_wash_off(sets, weather, influent.clock, influent.rain_depths, measured, seed)
        except NotConvergedError as error:
            draft.keep("wash-off", f"the fit failed, for {error}")
        else:
            kept = stored({name: values[:: len(values) // DRAWS][:DRAWS] for name, values in draws.items()})
            draft.put("wash-off", "fitted", f"{', '.join(names)} in {hours} hours of runoff", wash_off=kept)


def fit_model(evidence: FitInputs, seed: int = 0) -> InfluentModel:
    """Starts from the default model, and fits each part in turn. Later parts depend on the catchment's fit."""
    sewer = _sewer(evidence)
    influent = evidence.influent
    draft = _Draft(default_model(sewer, seed))
    if sewer.area:
        detail = "as stated, with wide priors for the rest; a fit needs flow and hourly rain of the same days"
        draft.put("catchment", "partly", detail)
    _fit_rain(draft, evidence)
    _fit_temperatures(draft, evidence)
    calibrated = _fit_catchment(draft, sewer, influent, seed) if influent and "flow" in influent.values else None
    _fit_dry_weather(draft, evidence, calibrated)
    if influent and calibrated:
        _fit_wash_off(draft, influent, calibrated.sets, seed)
    return InfluentModel.model_validate(draft.model.model_dump())
