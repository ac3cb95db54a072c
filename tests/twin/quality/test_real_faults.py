"""The influent ammonium probe of Eindhoven, replayed as exported and with default settings."""

import pandas as pd
import pytest

from tests.servers import twin

PLANT = """version = 1
name = "eindhoven"
schedule.tick = "15 min"
signals.nh4 = { column = "NH4_infl", unit = "mg/L" }
signals.flow = { column = "Flow_total", unit = "m3/h" }
"""


@pytest.mark.figures
def test_a_dead_and_then_pinned_probe_is_found_and_storms_are_not_faults(shared_data, tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    export = shared_data / "exports" / "eindhoven_influent.txt"
    assert twin("replay", tmp_path / "plant.toml", export, "--out", tmp_path).returncode == 0
    changes = pd.read_csv(tmp_path / "sensors.csv", index_col="time", parse_dates=True)
    print(changes[changes.signal == "nh4"].check.dropna().to_string())
    nh4, flow = (changes[changes.signal == name].resample("15min").ffill() for name in ("nh4", "flow"))
    assert (nh4.status["2013-01-02":"2013-01-12"] != "failure").all()
    assert (nh4.status["2013-01-16":"2013-01-26"] == "failure").all()
    assert nh4.check["2013-01-27 08:00":"2013-01-29"].isin(["clipped", "stuck"]).all()
    assert set(flow.check.dropna()) <= {"stale", "jump", "spike"}
