"""A line's quantities, fitted parameters, alarms and substances in an operator's words."""

TITLES = {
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
    "mlss": "MLSS",
    # The causes of the uncertainty in the forecast.
    "share_inflow": "Future inflow",
    "share_nitrogen": "Future influent nitrogen",
    "share_cod": "Future influent COD",
    "share_nitrifiers": "The nitrifiers' capacity",
    "share_oxygen_transfer": "Oxygen transfer",
    "share_model_error": "The model's own error",
    # The kinetic parameters of ASM1 and ASM2d.
    "mu_a": "Nitrifiers' maximum growth rate",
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

TITLE_FAMILIES = {
    "probability_": "Probability of complying with the {} permit",
    "statistic_": "Expected value against the {} permit's limit",
    "first_exceedance_": "Time until the {} permit is exceeded",
    "bias_": "Offset of {}",
}

ALARM_TITLES = {
    "sample_differs": "Unexpected result of {}",
    "permit_at_risk": "Permit at risk: {}",
    "permit_exceeded": "Permit exceeded: {}",
    "nitrification_weak": "Nitrification is weak in {process}",
}

SUBSTANCES = {
    "nh4": "Ammonium",
    "no3": "Nitrate",
    "do": "Oxygen",
    "tss": "Solids",
    "cod": "COD",
    "bod5": "BOD5",
    "tkn": "Kjeldahl nitrogen",
    "tn": "Total nitrogen",
    "po4": "Phosphate",
    "tp": "Total phosphorus",
}
