"""The names of substances, in units such as ``mg NH4-N/L`` and in keys such as ``bod5``."""

from __future__ import annotations

import re
from dataclasses import dataclass

# Standard atomic weights, g/mol.
_H, _C, _N, _O, _P, _CA = 1.008, 12.011, 14.007, 15.999, 30.974, 40.078
CALCIUM_CARBONATE_EQUIVALENT = (_CA + _C + 3 * _O) / 2  # g of CaCO3 for each mol of alkalinity


@dataclass(frozen=True)
class Basis:
    """What a unit counts. The models count nitrogen as N, phosphorus as P, and air at 20 °C and 1 atm."""

    words: str
    suits: frozenset[str]  # the substances that can be given in this way
    factor: float = 1.0  # from this basis to that of the models


def _basis(words: str, suits: str, factor: float = 1.0) -> Basis:
    return Basis(words, frozenset(suits.split()), factor)


# Each basis follows its spellings, which are in lower case and without spaces, hyphens or charges.
_BASES = {
    "n": _basis("nitrogen", "nh4 no3 no2 tkn tn tin"),
    "nh4n nnh4 nh3n nnh3 nhxn tan": _basis("ammonium nitrogen", "nh4"),
    "no3n nno3 noxn nnox": _basis("nitrate nitrogen", "no3"),
    "no2n nno2": _basis("nitrite nitrogen", "no2"),
    "tkn tknn ntk": _basis("Kjeldahl nitrogen", "tkn"),
    "tn tnn tnb ntot": _basis("total nitrogen", "tn"),
    "tin tinn": _basis("inorganic nitrogen", "tin"),
    "nh4": _basis("the ammonium ion", "nh4", _N / (_N + 4 * _H)),
    "nh3": _basis("ammonia as NH3", "nh4", _N / (_N + 3 * _H)),
    "no3": _basis("the nitrate ion", "no3", _N / (_N + 3 * _O)),
    "no2": _basis("the nitrite ion", "no2", _N / (_N + 2 * _O)),
    "p": _basis("phosphorus", "po4 tp"),
    "po4p ppo4": _basis("phosphate phosphorus", "po4 tp"),  # total phosphorus is digested to phosphate, and so reported
    "tp tpp ptot pges": _basis("total phosphorus", "tp"),
    "po4 po43": _basis("the phosphate ion", "po4 tp", _P / (_P + 4 * _O)),
    "o2": _basis("oxygen", "do cod bod5"),
    "do": _basis("dissolved oxygen", "do"),
    "cod csb dco dqo": _basis("COD", "cod"),
    "bod bod5 bsb bsb5 dbo dbo5": _basis("BOD5", "bod5"),
    "tss ss mlss ts": _basis("suspended solids", "tss"),
    "vss mlvss": _basis("volatile solids", "vss"),
    "o3": _basis("ozone", "o3"),
    "c doc": _basis("organic carbon", "doc"),
    "fe fe3": _basis("iron", "iron"),
    "caco3": _basis("alkalinity as calcium carbonate", "alkalinity"),
}
BASES = {spelling: basis for spellings, basis in _BASES.items() for spelling in spellings.split()}

# All three are at 1 atm, so a volume of air goes with its absolute temperature.
NORMAL_AIR = _basis("air at 0 °C and 1 atm", "air", 293.15 / 273.15)  # Nm3, as in DIN 1343
STANDARD_AIR = _basis("air at 15 °C and 1 atm", "air", 293.15 / 288.15)  # Sm3, as in ISO 13443
US_STANDARD_AIR = _basis("air at 68 °F and 1 atm", "air")  # scfm, as aeration equipment is rated in the US

# The names under which a substance appears in a key or in the name of a signal. The first is ours.
_SYNONYMS = (
    "nh4 nh3 nh4n nh3n ammonium ammonia",
    "no3 no3n nitrate",
    "no2 no2n nitrite",
    "tkn ntk kjeldahl",
    "tn tnb ntot",
    "po4 po4p phosphate orthophosphate",
    "tp ptot",
    "cod tcod csb dco dqo",
    "bod5 bod bsb5 bsb dbo5 dbo",
    "cbod5 cbod",
    "tss ss mlss",
    "vss mlvss",
    "do o2 oxygen",
    "o3 ozone",
    "soluble filtered dissolved",  # a part of a substance is not that substance
)
_SINGLE_NAMES = "nox n2o tin ton don scod fcod pcod rbcod sbod bod7 bod20 toc doc tod ts tds iss ph co2 so4"
_NAMES = {name: names.split()[0] for names in (*_SYNONYMS, *_SINGLE_NAMES.split()) for name in names.split()}
_NAME = re.compile(rf"(?<![a-z])(?:{'|'.join(sorted(_NAMES, key=len, reverse=True))})(?![a-z])")


def substances_in(name: str) -> set[str]:
    """The substances that a name speaks of: ``lab_ammonium`` gives nh4."""
    return {_NAMES[word] for word in _NAME.findall(name.casefold())}


def own_name(name: str) -> str | None:
    """Our name for the substance, if ``name`` is nothing but the name of one."""
    return _NAMES.get(re.sub(r"[ _-]", "", name.casefold()))
