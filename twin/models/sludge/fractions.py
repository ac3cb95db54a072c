"""Influent fractionation: how the total COD of a wastewater divides into the fractions that ASM1 and ASM2d share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from twin.basics.arrays import Floats

TSS_PER_COD = 0.75  # g of solids for each g of particulate COD, as in the benchmark


@dataclass(frozen=True)
class Fractions:
    """The defaults give the benchmark's constant influent, which has 381.19 g/m3 of COD."""

    # Shares of the total COD. The remainder is slowly biodegradable.
    soluble_inert: float | Floats = 30 / 381.19
    readily_biodegradable: float | Floats = 69.5 / 381.19
    particulate_inert: float | Floats = 51.2 / 381.19
    heterotrophs: float | Floats = 28.17 / 381.19
    # For ASM1: a share of the biodegradable organic nitrogen.
    soluble_organic_nitrogen: float | Floats = 6.95 / (6.95 + 10.59)
    # In mol/m3: the alkalinity apart from the one mole that comes with each mole of ammonium.
    background_alkalinity: float | Floats = 7 - 31.56 / 14
    # For ASM2d: a share of the readily biodegradable COD, 27.8 of the benchmark's 69.5 g/m3.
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
    """``part / whole``, limited to between 0 and 1, and safe where ``whole`` is zero."""
    return np.asarray(np.clip(part / np.maximum(whole, 1e-12), 0.0, 1.0))


def organics(cod: ArrayLike, tss: ArrayLike | None, fractions: Fractions) -> Organics:
    """Divide ``cod`` (g/m3) into its fractions. If ``tss`` (g/m3) is given, it decides how much is particulate."""
    total = np.maximum(cod, 0.0)
    soluble_share = np.clip(fractions.soluble_inert + fractions.readily_biodegradable, 0.0, 1.0)
    solids = total * (1 - soluble_share) if tss is None else np.clip(np.divide(tss, TSS_PER_COD), 0.0, total)
    soluble_inert = (total - solids) * share(fractions.soluble_inert, soluble_share)
    inert = solids * share(fractions.particulate_inert, 1 - soluble_share)
    biomass = np.minimum(solids * share(fractions.heterotrophs, 1 - soluble_share), solids - inert)
    return Organics(soluble_inert, total - solids - soluble_inert, solids, inert, biomass)
