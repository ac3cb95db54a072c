"""Quantities, fitted parameters and alarms in an operator's words."""

from __future__ import annotations

from twin.plant.schema import Plant

_WHOLE = {
    "log_inactivation": "Cryptosporidium inactivation",
    "active_fraction": "Share of oocysts that survive",
    "inlet_residual": "True ozone at the inlet",
    "k_o3": "Ozone decay constant",
    "k_o3_electrodes": "Decay by the electrodes",
    "k_o3_batch": "Decay by the batch reactor",
    "k_o3_lab": "Decay by the laboratory table",
    "k_o3_cycle": "Decay in each batch cycle",
    "ct10": "CT10",
    "ct10_credit_cryptosporidium": "CT10 credit for Cryptosporidium",
    "ct10_credit_giardia": "CT10 credit for Giardia",
    "ct10_credit_virus": "CT10 credit for viruses",
    "share_flow": "Flow",
    "share_volume": "Volume",
    "share_tanks": "Mixing",
    "share_inlet": "Ozone at the inlet",
    "share_decay": "Ozone decay",
    "share_temperature": "Temperature",
    "share_lethal_rate": "How fast oocysts die",
    "share_lethal_lag": "How long oocysts resist",
    "share_inflow": "Coming flow",
    "share_nitrogen": "Coming nitrogen concentration",
    "share_cod": "Coming COD concentration",
    "share_nitrifiers": "The nitrifiers' capacity",
    "share_oxygen_transfer": "Oxygen transfer",
    "share_model_error": "The model's own error",
    "effluent_nh4": "Effluent ammonium",
    "effluent_no3": "Effluent nitrate",
    "effluent_tn": "Effluent total nitrogen",
    "effluent_po4": "Effluent phosphate",
    "effluent_tp": "Effluent total phosphorus",
    "effluent_tss": "Effluent solids",
    "nitrifier_rate": "Nitrifiers' growth rate",
    "nitrification_capacity": "Nitrification capacity",
    "nitrogen_load": "Nitrogen load",
    "phosphorus_load": "Phosphorus load",
    "cod_load": "COD load",
    "aeration_energy": "Aeration energy",
    "mlss": "Solids in the last tank",
    "rain_fallen": "Rain in the last 24 h",
    "rain_ahead": "Rain in the next 24 h",
    "base_flow": "Sewage and infiltration, by the model",
    "runoff": "Runoff, by the model",
    "peak_inflow": "Highest inflow in the next 24 h",
    "spill_probability": "Probability of a spill",
    "spill_volume": "Volume that will spill",
    "first_spill": "Time until it spills",
    "tank_filling": "Filling of the overflow tank",
    "dry_flow": "Dry-weather flow",
    "area": "Area whose rain runs off",
    "initial_loss": "Rain that wets the surfaces",
    "permanent_loss": "Drying of the surfaces",
    "travel_time": "Travel time in the sewer",
    "infiltration_area": "Area whose rain seeps in",
    "infiltration_time": "Duration of the infiltration",
    "onflow": "Most that the sewer passes on",
    "volume": "Storage in the sewer",
    "mu_a": "Nitrifiers' maximum rate",
    "b_a": "Nitrifiers' decay rate",
    "k_nh": "Half-saturation for ammonium",
    "k_oa": "Nitrifiers' half-saturation for oxygen",
    "k_oh": "Heterotrophs' half-saturation for oxygen",
    "eta_g": "Anoxic growth factor",
    "k_h": "Hydrolysis rate",
    "eta_fe": "Anaerobic hydrolysis factor",
    "q_pha": "Rate of acetate storage",
    "q_pp": "Rate of phosphate uptake",
    "y_po4": "Phosphate released for stored acetate",
    "b_pao": "Phosphate accumulators' decay rate",
    "k_pre": "Precipitation rate",
}
# The longer of two prefixes that start alike comes first.
_PREFIXED = {
    "statistic_": "Figure that the {} permit judges",
    "first_exceedance_": "Time until the {} permit is exceeded",
    "required_inlet_": "Inlet ozone needed for {}",
    "offset_spread_": "Usual offset of {}",
    "offset_time_scale_": "Time in which {} drifts",
    "offset_": "Offset of {}",
    "bias_": "Offset of {}",
    "reference_error_": "Error of the samples at {}",
    "alpha_": "Model's share of the misfit at {}",
    "sigma_": "Misfit at {}",
    "tau_": "Duration of the misfit at {}",
}


_ALARMS = {
    "low_probability": "Disinfection not assured in {process}",
    "residual_low": "Ozone low at {}",
    "residual_high": "Ozone high at {}",
    "stale_input": "No data from {}",
    "signals_lost": "No data from several sensors",
    "sensor_fault": "Sensor fault: {}",
    "no_result": "Disinfection cannot be assessed in {process}",
    "grab_sample_differs": "A sample contradicts {}",
    "sample_differs": "Unexpected result of {}",
    "sources_disagree": "Sources disagree on ozone decay in {process}",
    "permit_at_risk": "Permit at risk: {}",
    "permit_exceeded": "Permit exceeded: {}",
    "nitrification_weak": "Nitrification is weak in {process}",
    "spill_likely": "A spill is likely at {process}",
    "model_error": "The model fits {} worse than usual",
    "mqtt_down": "No connection to the broker",
    "publish_refused": "The broker refuses results or alarms",
    "mqtt_limited": "The broker lacks QoS 1 or retained messages",
    "influx_down": "InfluxDB takes no data",
}


def alarm_title(alarm: str) -> str:
    kind, _, subject = alarm.partition("/")
    words = _ALARMS.get(kind, kind.replace("_", " ").capitalize() + ": {process}" * bool(subject))
    return words.format(subject.rpartition("/")[2], process=subject.partition("/")[0])


def title(quantity: str, plant: Plant, process: str) -> str:
    if quantity in _WHOLE:
        return _WHOLE[quantity]
    if quantity.startswith("probability_"):
        key = quantity.removeprefix("probability_")
        return (
            f"Probability of meeting the {key} target"
            if process in plant.ozone
            else f"Probability that the {key} permit holds"
        )
    if (plain := quantity.removeprefix("daily_")) in _WHOLE:
        return f"{_WHOLE[plain]} at the day's peak flow"
    prefix = next((prefix for prefix in _PREFIXED if quantity.startswith(prefix)), None)
    return _PREFIXED[prefix].format(quantity.removeprefix(prefix)) if prefix else quantity
