"""What a cell of a table holds, as a small number: a reading of some quality, a word, or nothing."""

from __future__ import annotations

from typing import get_args

import numpy as np
from numpy.typing import NDArray

from connectors.records import Quality

Floats = NDArray[np.float64]
Codes = NDArray[np.uint8]

QUALITIES: tuple[Quality, ...] = get_args(Quality)
GOOD, UNCERTAIN, BAD, HELD, MISSING = map(QUALITIES.index, ("good", "uncertain", "bad", "held", "missing"))
WORD = len(QUALITIES)  # text in place of a number, such as "Bad"; after it, the last value is no longer held
BLANK = WORD + 1  # an empty cell
