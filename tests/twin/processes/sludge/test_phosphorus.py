"""Everything that runs ASM2d's kernel, so that it is compiled once."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from tests.lines import DAY, edited, forecast, replayed
from tests.simulated import bardenpho
from tests.simulated.line import START
from tests.twin.models.sludge.test_asm2d import CONTENTS
from twin.cli.simulate import simulate
from twin.models.sludge.asm2d import ASM2D
from twin.processes.comparison import parse_question
from twin.processes.plant_file import parse_plant
from twin.processes.sludge.section.ensemble import Calibrated
from twin.processes.sludge.whatif import from_ensemble

BARDENPHO = bardenpho.PLANT_FILE.read_text(encoding="utf-8")
# EXPOsan's exposan/bsm1/system.py. Its influent holds 52.6797 g N/m3 and 12.5256 g P/m3.
REFERENCE = """
version = 1
name = "reference"
[signals]
[sludge.line]
biology = "asm2d"
flow = "18446 m3/d"
temperature = "15 degC"
return_flow = "18446 m3/d"
waste_flow = "385 m3/d"
tanks = [
    { name = "a1", volume = "1000 m3" },
    { name = "a2", volume = "1000 m3" },
    { name = "a3", volume = "1000 m3" },
    { name = "a4", volume = "1000 m3" },
    { name = "o1", volume = "1333 m3", kla = "240 1/d" },
    { name = "o2", volume = "1333 m3", kla = "240 1/d" },
    { name = "o3", volume = "1333 m3", kla = "240 1/d" },
]
recycles = [{ source = "o3", to = "a3", flow = "55338 m3/d" }]
settler = { area = "1500 m2" }
[sludge.line.influent]
cod = "381.19 mg/L"
tkn = "52.6797 mg/L"
nh4 = "40 mg/L"
tp = "12.5256 mg/L"
po4 = "9 mg/L"
alkalinity = "7 mmol/L"
[sludge.line.kinetics]
"""
RATES = {"k_h": 2.46, "mu_h": 4.23, "q_fe": 2.11, "b_h": 0.28, "q_pha": 2.46, "q_pp": 1.23, "mu_pao": 0.82}
RATES |= {"b_pao": 0.14, "b_pp": 0.14, "b_pha": 0.14, "mu_a": 0.61, "b_a": 0.09}
REFERENCE += "".join(f'{key} = "{value} 1/d"\n' for key, value in RATES.items())
MATLAB = {"do": 3.1517, "nh4": 3.0099, "no3": 11.6625, "po4": 6.9291, "tss": 12.8852}
SEWAGE = {"S_F": 41.7, "S_A": 27.8, "S_I": 30, "S_NH4": 40.04, "S_PO4": 9.01, "X_I": 51.2, "X_S": 202.32, "X_H": 28.17}
ANALYSES = {"cod": 381.19, "tkn": 52.6797, "tp": 12.5256}
BENCHMARK = {"SS": 69.5, "XBH": 28.17, "XS": 202.32, "XI": 51.2, "SI": 30}
SPELLINGS = {
    "states": SEWAGE,
    "analyses": ANALYSES,
    "phosphate": {"cod": 381.19, "tkn": 52.6797, "PO4-P (mg P/L)": 9},
    "no phosphorus": {"cod": 381.19, "nh4": 40},
    "states of ASM1": BENCHMARK | {"SNH": 40, "SND": 7.3541, "XND": 0},
}


@pytest.fixture
def run(tmp_path):
    def run(columns, plant=REFERENCE):
        pd.DataFrame({"time": [0, 0.5], "flow": 18446, **columns}).to_csv(tmp_path / "in.csv", index=False)
        (tmp_path / "plant.toml").write_text(plant)
        arguments = [tmp_path / "plant.toml", "--influent", tmp_path / "in.csv", "--out", tmp_path / "out.csv"]
        CliRunner().invoke(simulate, list(map(str, arguments)), catch_exceptions=False)
        return pd.read_csv(tmp_path / "out.csv").iloc[-1]

    return run


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.figures
def test_the_reference_plant_holds_its_published_effluent(run, spelling):
    last = run(SPELLINGS[spelling])
    found = {name: last[f"effluent_{name}"] for name in MATLAB}
    print(f"ASM2d from {spelling} is within {max(abs(found[name] / MATLAB[name] - 1) for name in MATLAB):.4%}")
    assert found == pytest.approx(MATLAB, rel=0.01)


def test_iron_binds_phosphate_and_all_that_enters_leaves(run):
    """5.585 g of iron are 0.1 mol, or 10.687 g of hydroxide, of which 3.45 g give 4.87 g of phosphate."""
    last = run(ANALYSES, edited("\nsettler", '\ndosing = "5.585 mg/L"\nwaste_from = "o3"\nsettler', text=REFERENCE))
    tank = {state: last[f"o3_{state}"] for state in ASM2D.states}
    phosphorus = sum(CONTENTS[state][2] * level for state, level in tank.items())
    assert 385 * phosphorus + 18061 * last.effluent_tp == pytest.approx(18446 * 12.5256, rel=1e-3)
    solids_flow = 385 + 18061 * last.effluent_tss / last.o3_tss
    assert solids_flow * (tank["X_MeOH"] + tank["X_MeP"] * 3.45 / 4.87) == pytest.approx(18446 * 10.687, rel=1e-3)
    assert tank["X_MeP"] > tank["X_MeOH"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"po4": 20}, "line 2: po4 exceeds tp"), ({"tp": 0.012}, "mean tp is 0.00096 times")],
)
def test_impossible_phosphorus_in_an_influent_file_is_refused(run, columns, message):
    with pytest.raises(InputError, match=message):
        run(ANALYSES | columns)


def test_a_what_if_on_the_dose_settles_where_the_plant_file_edited_alike_starts(monkeypatch):
    def phosphorus(text, *asked):
        line = parse_plant(text).sludge["line"]
        one_set = Calibrated("line", "asm2d", np.ones(1), {"factors.p_to_tn": np.array([1.75])})
        answer = from_ensemble.compare(line, ZoneInfo("UTC"), one_set, parse_question(line, *asked))
        assert ("jar test" in " ".join(answer.doubts)) == ("dosing" in asked[0][0])
        return next(effect for effect in answer.effects if effect.quantity == "effluent_tp")

    monkeypatch.setattr(from_ensemble, "MEMBERS", 4)
    found = phosphorus(BARDENPHO, ["dosing=+10 mg/L"], [], 120, 119)
    expected = phosphorus(edited('dosing = "2', 'dosing = "12', text=BARDENPHO), ["load=+0%"], [], 1)
    assert found.scenario.q50 == pytest.approx(expected.base.q50, rel=0.02)
    assert found.scenario.q50 < 0.8 * found.base.q50


def test_the_example_archive_is_what_its_simulation_gives():
    stored, record = pd.read_csv(bardenpho.PLANT_FILE.with_name("archive.csv")), bardenpho.example()
    for name, values in record.signals.items():
        assert stored[name].to_numpy() == pytest.approx(values, rel=2e-3, abs=2e-3, nan_ok=True)


@pytest.mark.slow
def test_the_twin_follows_the_phosphorus_and_warns_when_it_rises():
    """From the second day on the sewage holds three times the phosphorus."""
    record = bardenpho.simulate_bardenpho(seed=5, days=2, rise_day=1, rise=2.0)
    text = edited(
        '"1.5 mg/L"\nstat', '"2.5 mg/L"\nstat', 'tick = "15 min"', 'tick = "15 min"\nrefit = "never"', text=BARDENPHO
    )
    ticks = replayed([r for r in record.readings if r.time < START + 2 * DAY], text)

    def estimate(quantity):
        return pd.DataFrame([e for tick in ticks for e in tick.estimates if e.quantity == quantity])

    bands, truth = estimate("effluent_tp"), record.truth["effluent_tp"][: len(ticks)]
    assert ((bands.q05 <= truth) & (truth <= bands.q95)).mean() > 0.8
    assert bands.q05.iloc[-1] > bands.q95[:96].max()
    probability = estimate("probability_phosphate").q50
    assert probability[95] > 0.6
    assert probability.iloc[-1] < 0.2
    assert forecast(ticks[176], "po4", 60).q50 == pytest.approx(record.truth["po4"][179], rel=0.2)
