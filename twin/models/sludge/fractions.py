"""How the COD of a wastewater divides, whatever the biology."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from twin.basics.arrays import Floats

TSS_PER_COD = 0.75


@dataclass(frozen=True)
class Fractions:
    """The defaults give the benchmark's constant influent.

    The first four are shares of total COD, whose rest is slowly biodegradable. ``soluble_organic_nitrogen`` (ASM1) is
    a share of the biodegradable organic nitrogen, and ``acetate`` (ASM2d) one of the readily biodegradable COD.
    ``background_alkalinity`` (mol/m3) is what the water holds beside the one mole that comes with each of ammonium.
    """

    soluble_inert: float | Floats = 30 / 381.19
    readily_biodegradable: float | Floats = 69.5 / 381.19
    particulate_inert: float | Floats = 51.2 / 381.19
    heterotrophs: float | Floats = 28.17 / 381.19
    soluble_organic_nitrogen: float | Floats = 6.95 / (6.95 + 10.59)
    background_alkalinity: float | Floats = 7 - 31.56 / 14
    acetate: float | Floats = 0.4


@dataclass(frozen=True)
class Organics:
    """In g COD/m3. ``solids`` include ``inert`` and ``biomass``."""

    soluble_inert: Floats
    readily_biodegradable: Floats
    solids: Floats
    inert: Floats
    biomass: Floats


def share(part: float | Floats, whole: float | Floats) -> Floats:
    return np.asarray(np.clip(part / np.maximum(whole, 1e-12), 0.0, 1.0))


def organics(cod: ArrayLike, tss: ArrayLike | None, fractions: Fractions) -> Organics:
    """``tss`` moves the line between soluble and particulate COD, up to all of it."""
    total = np.maximum(cod, 0.0)
    soluble_share = np.clip(fractions.soluble_inert + fractions.readily_biodegradable, 0.0, 1.0)
    solids = total * (1 - soluble_share) if tss is None else np.clip(np.divide(tss, TSS_PER_COD), 0.0, total)
    soluble_inert = (total - solids) * share(fractions.soluble_inert, soluble_share)
    inert = solids * share(fractions.particulate_inert, 1 - soluble_share)
    biomass = np.minimum(solids * share(fractions.heterotrophs, 1 - soluble_share), solids - inert)
    return Organics(soluble_inert, total - solids - soluble_inert, solids, inert, biomass)
