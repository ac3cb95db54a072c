"""Inflow forecasts on the second half of the Danish record, in m3/h. The record is looked for in TWIN_TEST_DATA."""

import pandas as pd

from benchmarks.sludge_forecasts import DATA
from tests.sewers import danish_scores

if __name__ == "__main__":
    for title, perfect_rain in (("From rain already fallen", False), ("With a perfect rain forecast", True)):
        scores = danish_scores(DATA, (1, 2, 3, 4, 5, 6, 24), perfect_rain=perfect_rain)
        print(title, pd.DataFrame(scores).round(3).to_string(), sep="\n", flush=True)
