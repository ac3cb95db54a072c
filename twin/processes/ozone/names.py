"""A contactor's quantities, fitted parameters and alarms in an operator's words."""

_CT_TITLES = {
    "ct10": "CT10",
    "ct10_credit_cryptosporidium": "CT10 credit for Cryptosporidium",
    "ct10_credit_giardia": "CT10 credit for Giardia",
    "ct10_credit_virus": "CT10 credit for viruses",
}

TITLES = {
    "log_inactivation": "Cryptosporidium inactivation",
    "active_fraction": "Fraction of oocysts that survive",
    "inlet_residual": "Ozone at the inlet, corrected for offset",
    "k_o3": "Ozone decay constant",
    "k_o3_electrodes": "Decay constant from the electrodes",
    "k_o3_batch": "Decay constant from the batch reactor",
    "k_o3_lab": "Decay constant from the laboratory table",
    "k_o3_cycle": "Decay constant of each batch cycle",
    **_CT_TITLES,
    **{f"daily_{quantity}": f"{title} at the day's peak flow" for quantity, title in _CT_TITLES.items()},
    # The causes of the uncertainty in the inactivation.
    "share_flow": "Flow",
    "share_volume": "Volume",
    "share_tanks": "Mixing",
    "share_inlet": "Ozone at the inlet",
    "share_decay": "Ozone decay",
    "share_temperature": "Temperature",
    "share_lethal_rate": "Inactivation rate of the oocysts",
    "share_lethal_lag": "Lag before inactivation starts",
}

TITLE_FAMILIES = {
    "probability_": "Probability of meeting the {} target",
    "required_inlet_": "Inlet ozone needed for {}",
    "offset_": "Offset of {}",
    "offset_spread_": "Usual offset of {}",
    "offset_time_scale_": "Time scale of the drift of {}",
    "reference_error_": "Error of the grab samples at {}",
}

ALARM_TITLES = {
    "low_probability": "Disinfection not assured in {process}",
    "residual_low": "Ozone low at {}",
    "residual_high": "Ozone high at {}",
    "no_result": "Disinfection cannot be assessed in {process}",
    "grab_sample_differs": "A sample contradicts {}",
    "sources_disagree": "Sources disagree on ozone decay in {process}",
}


def needed_residual(required: float, present: float | None) -> str:
    """The advice for a missed target. Both are inlet residuals in mg/L.

    Just after a drop in the dose, the estimate of the present residual lags behind and may lie above the required one.
    It is then left out, because it would contradict the advice.
    """
    needed = f"It needs a true inlet residual of {required:.2f} mg/L"
    return f"{needed}, against about {present:.2f} now." if present is not None and present < required else f"{needed}."
