import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from tests.lines import BSM1, edited
from tests.servers import twin
from tests.simulated.line import PLANT_FILE
from twin.cli.simulate import simulate

CONSTANT = "time,flow,cod,tkn,nh4\n0,18446,381.19,54.4256,31.56\n0.5,18446,381.19,54.4256,31.56\n"
STATES = "69.5 28.17 202.32 51.2 31.56 30 6.95 10.59 18446"
SPELLINGS = {
    "analyses": CONSTANT,
    "benchmark": f"0 {STATES}\n0.5 {STATES}\n",
    "benchmark with commas": f"0 {STATES}\n0.5 {STATES}\n".replace(" ", ";").replace(".", ","),
    "states": f"t SS XBH XS XI SNH SI SND XND Q\n0 {STATES}\n0.5 {STATES}\n".replace(" ", ","),
    "units": "Time (h);Flow [m3/h];COD (g/L);NH4-N (mg N/L)\n0;768,58333;0,38119;31,56\n12;768,58333;0,38119;31,56\n",
    "unit row": "time,flow,cod,tkn\nmin,L/s,mg/L,mg/L\n0,213.49537,381.19,54.4256\n720,213.49537,381.19,54.4256\n",
    "dates": CONSTANT.replace("\n0,", "\n2026-01-31 00:00,").replace("\n0.5,", "\n2026-01-31 12:00,"),
}


@pytest.fixture
def run(tmp_path):
    def run(influent, plant=BSM1):
        (tmp_path / "in.csv").write_text(influent)
        (tmp_path / "plant.toml").write_text(plant)
        arguments = [tmp_path / "plant.toml", "--influent", tmp_path / "in.csv", "--out", tmp_path / "out.csv"]
        CliRunner().invoke(simulate, list(map(str, arguments)), catch_exceptions=False)
        return pd.read_csv(tmp_path / "out.csv")

    return run


def test_dry_and_rain_follow_the_reference_trajectory(shared_data, tmp_path):
    files = [f"--influent={shared_data}/bsm1/{weather}influent.ascii" for weather in ("dry", "rain")]
    assert twin("simulate", PLANT_FILE, *files, "--out", tmp_path / "out.csv").returncode == 0
    found, reference = pd.read_csv(tmp_path / "out.csv"), pd.read_csv(shared_data / "bsm1/reference_dry_rain.csv")
    assert found.time_d.to_numpy() == pytest.approx(reference.time_d, abs=1e-5)
    assert found.effluent_flow.to_numpy() == pytest.approx(reference.effluent_Q)
    assert np.sqrt(np.mean((found.effluent_nh4 - reference.effluent_S_NH) ** 2)) < 0.03


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_constant_influent_holds_the_published_steady_state(run, spelling):
    found = run(SPELLINGS[spelling])
    assert len(found) == 97
    published = {"effluent_nh4": 1.7333, "effluent_no3": 10.4152, "effluent_tss": 12.4969, "tank_3_S_O": 1.7184}
    for name, value in published.items():
        assert found[name].to_numpy() == pytest.approx(value, rel=1e-3)


def test_air_gives_the_kla_of_the_hand_calculation(run):
    """84 1/d × 1333 m3 × 9.09 g/m3 / (279 g/m3 × 0.2) = 18,240.6 m3/d of air."""
    found = run(CONSTANT, edited('kla = "84 1/d"', 'air = "18240.6 m3/d", transfer = 0.2'))
    assert found.tank_5_do.iloc[-1] == pytest.approx(0.49094, rel=1e-3)


def test_set_points_are_held(run):
    control = 'ammonia = { setpoint = "1.2 mg/L", at = "tank_5" }'
    last = run(CONSTANT, edited('kla = "84 1/d"', control, 'kla = "240 1/d"', 'do = "1.8 mg/L"')).iloc[-1]
    assert (last.tank_3_do, last.tank_5_nh4) == pytest.approx((1.8, 1.2), rel=0.01)


def test_cold_water_nitrifies_less(run):
    cold = run(CONSTANT.replace("nh4\n", "nh4,temperature\n").replace("31.56\n", "31.56,10\n"))
    assert cold.effluent_nh4.min() > 10


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5,18446", "0.5,Bad", "line 3: 'Bad' for flow is no number"),
        ("0.5,18446", "0.5,-5", "line 3: '-5' for flow is out of range"),
        ("\n0.5,", "\n0,", "line 3: the time does not rise"),
        ("18446", "768", "0.042 times the plant file's. It is read as m3/d"),
        ("381.19", "0.38", "mean cod is 0.001 times"),
        ("cod", "bod", "has no column 'cod'"),
        ("flow", "flow (kg)", "wrong kind of unit"),
        ("flow", "flow (Nm3/h)", "this is no flow of air"),
        ("cod", "cod (mg BOD/L)", "counts BOD5, but this is cod"),
        ("381.19", "200 mg BOD5/L", "line 2: '200 mg BOD5/L' for cod is no number"),
        ("54.4256", "20", "line 2: nh4 exceeds tkn"),
        ("time,flow,cod,tkn,nh4\n", "", "line 1: has 5 columns"),
    ],
)
def test_a_bad_influent_is_refused_with_its_place(run, old, new, message):
    with pytest.raises(InputError, match=message):
        run(CONSTANT.replace(old, new))


@pytest.mark.slow
def test_a_gram_of_iron_leaves_as_two_and_a_half_of_solids(run):
    last = run(CONSTANT, edited("\nsettler =", '\ndosing = "4 mg/L"\nwaste_from = "tank_5"\nsettler =')).iloc[-1]
    assert last.tank_5_X_MIN * (385 + 18061 * last.effluent_tss / last.tank_5_tss) == pytest.approx(184_460, rel=1e-3)
    assert last.tank_5_tss - last.tank_5_X_MIN == pytest.approx(0.75 * last.filter(regex="5_X_(I|S|BH|BA|P)$").sum())
