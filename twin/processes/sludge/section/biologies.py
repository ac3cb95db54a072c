"""The kinetic and stoichiometric parameters that a plant file may give for ASM1 and ASM2d, with their valid ranges."""

from __future__ import annotations

from twin.plant.distributions import Measure

RATE = Measure("1/d", highest=100, positive=True)
AFFINITY = Measure("mg/L", highest=500, positive=True)
NUTRIENT_AFFINITY = Measure("mg/L", highest=10, positive=True)
PART = Measure("1", highest=1, positive=True)
SECOND_ORDER = Measure("L/mg/d", highest=10, positive=True)

_SHARED = {
    **dict.fromkeys(("mu_h", "b_h", "mu_a", "b_a", "k_h"), RATE),
    "k_oh": AFFINITY.of("do"),
    "k_no": AFFINITY.of("no3"),
    "k_nh": AFFINITY.of("nh4"),
    "k_oa": AFFINITY.of("do"),
    **dict.fromkeys(("eta_g", "eta_h", "k_x", "y_h", "y_a"), PART),
}
KINETICS_OF = {
    "asm1": _SHARED | {"k_s": AFFINITY.of("cod"), "k_a": SECOND_ORDER},
    "asm2d": {
        **_SHARED,
        **dict.fromkeys(("q_fe", "q_pha", "q_pp", "mu_pao", "b_pao", "b_pp", "b_pha", "k_red"), RATE),
        **dict.fromkeys(("k_f", "k_fe", "k_ac"), AFFINITY.of("cod")),
        "k_n": NUTRIENT_AFFINITY.of("nh4"),
        **dict.fromkeys(("k_p", "k_ps"), NUTRIENT_AFFINITY.of("po4")),
        **dict.fromkeys(("eta_fe", "eta_pao", "k_pp", "k_max", "k_ipp", "k_pha", "y_pao", "y_po4", "y_pha"), PART),
        "k_pre": SECOND_ORDER,
    },
}
