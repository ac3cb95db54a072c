from datetime import UTC

import numpy as np
import pytest

from tests.lines import edited
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.processes.logbook import Logbook, median_of_known
from twin.processes.plant_file import parse_plant
from twin.processes.sludge.forecast.driver_forecast import DriverForecast
from twin.processes.sludge.model.readout import root, square

LINE = parse_plant(
    edited(
        *('kla = "84 1/d"', 'do = { signal = "do", typical = "2 mg/L" }'),
        *('{ signal = "do", measures = "do", at = "tank_4" },', ""),
    )
).sludge["line"]


def logbook(gain):
    """Ten days in which the root of the oxygen follows that of the ammonium an hour before, by ``gain``."""
    generator, book = np.random.default_rng(0), Logbook()
    ammonium = 1.5 + 0.3 * generator.standard_normal(10 * 24 + 1)
    for slot in range(SLOTS_PER_HOUR, 10 * SLOTS_PER_DAY + 1, SLOTS_PER_HOUR):
        oxygen = 1.4 + gain * (ammonium[slot // SLOTS_PER_HOUR - 1] - 1.5) + 0.01 * generator.standard_normal()
        flow = 20_000 + 5_000 * np.sin(2 * np.pi * slot / SLOTS_PER_DAY)
        book.write(
            slot,
            {"flow": flow, "temperature": 15, "nh4": square(ammonium[slot // SLOTS_PER_HOUR]), "do": square(oxygen)},
        )
    return book


@pytest.mark.parametrize("gain", [0.0, 0.5])
def test_a_control_law_is_learned_from_the_record(gain):
    def oxygen(ammonium):
        drivers = DriverForecast(LINE, logbook(gain), UTC, np.random.default_rng(0), 64)
        drivers.next_hours(1, None)
        return np.median(root(drivers.next_hours(1, np.full(64, ammonium))["do"][-1]))

    assert (oxygen(1.8) - oxygen(1.2)) / 0.6 == pytest.approx(gain, abs=0.05)


def test_the_flow_follows_its_daily_pattern():
    flow = DriverForecast(LINE, logbook(0), UTC, np.random.default_rng(0), 64).next_hours(24, None)["flow"]
    expected = 20_000 + 5_000 * np.sin(2 * np.pi * np.arange(1, SLOTS_PER_DAY + 1) / SLOTS_PER_DAY)
    assert np.median(flow, axis=1) == pytest.approx(expected, rel=0.02)


def test_the_quick_median_is_numpys():
    values = np.random.default_rng(0).normal(size=(7, 50))
    values[1:][values[1:] > 0.3] = np.nan
    assert median_of_known(values) == pytest.approx(np.nanmedian(values, axis=0))
