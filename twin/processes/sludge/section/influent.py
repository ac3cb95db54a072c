"""The ``influent`` section of an activated-sludge line."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, cast

from pydantic import AliasChoices, Field, PlainValidator, ValidationInfo

from connectors.errors import InputError
from twin.plant.distributions import Distribution, Measure
from twin.plant.fields import Place, PlacedError, Section, Share, exact, uncertain
from twin.plant.sections import AlreadyReportedError, rule, separately
from twin.processes.sludge.section.drivers import Driver, driver, parse_driver

STRENGTH = Measure("mg/L", 0, 50_000)
NITROGEN = Measure("mg/L", 0, 2_000)
ALKALINITY = Measure("mol/m3", highest=100, positive=True, substance="alkalinity")
RATIO = Measure("1", 1, 10)  # COD includes all that BOD5 measures

COD_TO_BOD5: Place = ("influent", "cod_to_bod5")
# An assumption. It covers the BOD5/COD of 0.4 to 0.6 that TU Hamburg's EMWATER course (lesson A1, table 3) gives as
# typical of settled municipal sewage.
USUAL_COD_TO_BOD5 = RATIO.parse("normal(2.1, 0.3)")

_NO_CARBON = "organic carbon is not COD, which is about three times as much. Give cod or bod5"
_NO_OXIDISED = "the model takes the influent to hold no nitrate or nitrite. Remove this"


class Fractions(Section):
    """The influent's fractionation. The first four are fractions of the COD, whose remainder is slowly biodegradable.

    ``soluble_organic_nitrogen`` is a fraction of the organic nitrogen, and ``acetate`` of the readily biodegradable
    COD.
    """

    soluble_inert: Share | None = None
    readily_biodegradable: Share | None = None
    particulate_inert: Share | None = None
    heterotrophs: Share | None = None
    soluble_organic_nitrogen: Share | None = None
    acetate: Share | None = None

    @rule
    def _cod_is_shared_out_once(self) -> None:
        if sum(value or 0 for key, value in self if key not in ("soluble_organic_nitrogen", "acetate")) > 1:
            raise PlacedError((), "these shares of the COD add up to more than 1. Lower them")


def _cod(given: object, info: ValidationInfo) -> Driver:
    """The stated COD, or else the BOD5 times the centre of its ratio. The model adds the ratio's uncertainty."""
    if given is not None:
        return parse_driver(given, STRENGTH.of("cod"))
    if "bod5" not in info.data or "cod_to_bod5" not in info.data:
        raise AlreadyReportedError
    if (bod5 := info.data["bod5"]) is None:
        raise InputError("this key is missing. Add it, or bod5 if the COD is not measured")
    ratio = info.data["cod_to_bod5"] or USUAL_COD_TO_BOD5
    return replace(bod5, value=bod5.value.times(ratio.centre))


class Influent(Section):
    """What enters the first tanks in dry weather, so after any primary settling."""

    ADVICE: ClassVar[Mapping[str, str]] = {
        "tn": "total nitrogen includes nitrate and nitrite. Subtract them, if there are any, and give the rest as tkn",
        "vss": "volatile solids are only a part of tss. Give the total suspended solids as tss, or remove this",
        "cbod5": "the carbonaceous test can read lower than BOD5. Give it as bod5, with your own cod_to_bod5",
        "bod7": "BOD7 is more than BOD5. Give it as bod5, with your own ratio of COD to BOD7 as cod_to_bod5",
        **dict.fromkeys(("toc", "doc"), _NO_CARBON),
        **dict.fromkeys(("no3", "no2", "nox"), _NO_OXIDISED),
    }
    MISTAKEN_FOR: ClassVar[Mapping[str, str]] = {"tn": "tkn", **dict.fromkeys(("toc", "doc", "cbod5", "bod7"), "cod")}

    bod5: Annotated[Driver, driver(STRENGTH.of("bod5"))] | None = Field(
        None, validation_alias=AliasChoices("bod5", "bod")
    )
    cod_to_bod5: Annotated[Distribution, uncertain(RATIO)] | None = None
    cod: Annotated[Driver, PlainValidator(_cod)] = cast(Driver, None)  # so it is derived if it is not given
    tkn: Annotated[Driver, driver(NITROGEN.of("tkn"))]
    nh4: Annotated[Driver, driver(NITROGEN.of("nh4"))]
    tss: Annotated[Driver, driver(STRENGTH.of("tss"))] | None = None
    tp: Annotated[Driver, driver(NITROGEN.of("tp"))] | None = None
    po4: Annotated[Driver, driver(NITROGEN.of("po4"))] | None = None
    alkalinity: Annotated[float, exact(ALKALINITY)] | None = None
    fractions: Fractions = Fractions()

    @property
    def analyses(self) -> dict[str, Driver]:
        """The concentrations that the model takes, by key. A stated BOD5 appears as the COD derived from it."""
        return {key: value for key, value in self if isinstance(value, Driver) and key != "bod5"}

    @property
    def stated_ratio(self) -> Distribution | None:
        """The ratio of COD to BOD5, if this section gives one or needs one."""
        return self.cod_to_bod5 or (USUAL_COD_TO_BOD5 if self.bod5 else None)

    def key_of(self, analysis: str) -> str:
        """The key under which the plant file gives one of the ``analyses``."""
        return "bod5" if analysis == "cod" and "cod" not in self.model_fields_set else analysis

    @rule
    def _organic_matter_is_given_once(self) -> None:
        if self.bod5 and "cod" in self.model_fields_set:
            raise PlacedError(("bod5",), "the model works with cod, which is given, so this has no use. Remove it")

    @rule
    def _analyses_are_above_zero(self) -> None:
        for analysis, value in self.analyses.items():
            with separately((self.key_of(analysis),)):
                if value.usual <= 0:
                    raise InputError("this must be above zero")

    @rule
    def _parts_are_within_their_wholes(self) -> None:
        with separately(("nh4",)):
            if self.nh4.usual > self.tkn.usual > 0:
                raise InputError("ammonium is part of the Kjeldahl nitrogen, so nh4 cannot exceed tkn")
        with separately(("po4",)):
            if self.tp and self.po4 and self.po4.usual > self.tp.usual > 0:
                raise InputError("phosphate is part of the total phosphorus, so po4 cannot exceed tp. Give both as P")
