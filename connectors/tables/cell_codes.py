"""Codes for what a cell holds: a reading of some quality, a word in place of a number, or nothing.

The order matters. A code below ``MISSING`` has a value, and a code below ``WORD`` becomes a reading.
"""

from __future__ import annotations

from typing import get_args

import numpy as np
from numpy.typing import NDArray

from connectors.records import Quality

Floats = NDArray[np.float64]
Codes = NDArray[np.uint8]

QUALITIES: tuple[Quality, ...] = get_args(Quality)
GOOD, UNCERTAIN, BAD, HELD, MISSING = map(QUALITIES.index, ("good", "uncertain", "bad", "held", "missing"))
WORD = len(QUALITIES)  # text in place of a number, such as "Bad"; it stops the repeating of a held value
BLANK = WORD + 1  # an empty cell
