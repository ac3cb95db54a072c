import json

import numpy as np
import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from tests.lines import BSM1, edited
from tests.simulated import bardenpho
from twin.cli.whatif import whatif
from twin.processes.plant_file import parse_plant
from twin.processes.sludge.model.line_model import LineModel
from twin.processes.sludge.model.unknowns import Unknowns

TANK_2 = '{ name = "tank_2", volume = "1000 m3"'
MISTAKES = [
    (', typical = "18446 m3/d"', "", r"sludge.line.flow.typical: this key is missing"),
    ('typical = "18446 m3/d"', "typical = 18446", r'flow.typical: 18446 has no unit. Write it as "18446 m3/d"'),
    ('typical = "18446 m3/d"', 'typical = "18446 m3/s"', "the tanks would hold .* h of this flow"),
    ('"385 m3/d"', '"38500 m3/d"', "waste_flow: this must be below the influent flow"),
    ('kla = "84 1/d"', 'kla = "84 1/d", do = "2 mg/L"', r"tanks\[5\].do: kla already sets"),
    ('source = "tank_5"', 'source = "tank5"', r"recycles\[1\].source: 'tank5' is not a tank. Did you mean 'tank_5'"),
    ('source = "tank_5", to = "tank_1"', 'source = "tank_1", to = "tank_5"', "must lead to an earlier tank"),
    (TANK_2, TANK_2.replace("_2", "_1"), "the name 'tank_1' is taken"),
    (TANK_2, f"{TANK_2}, feed = 1.2", "feed: 1.2 must be at most 1"),
    ('volume = "1333 m3"', 'volume = "1333 m3", feed = 0.4', "the feed shares add up to 1.2"),
    ('nh4 = "31.56 mg/L"', 'nh4 = "60 mg/L"', "nh4 cannot exceed tkn"),
    ('measures = "do"', 'measures = "air"', "an air meter is of use only where oxygen is controlled"),
    ('measures = "do", at = "tank_4"', 'measures = "nh4", at = "influent"', "name this probe in the influent section"),
    ('signal = "do"', 'signal = "nh4"', "'nh4' already has another role"),
    ('signals = ["nh4"]', 'signals = ["no3"]', "do not add up to nh4. Name one sensor that measures nh4"),
    (', delay = "1 d"', "", r"samples\[1\].delay: this key is missing"),
    ("\nsettler =", '\nkinetics.mu_A = "0.5 1/d"\nsettler =', "kinetics.mu_A: .* Did you mean 'mu_a'"),
    ("\nsettler =", '\nkinetics.mu_a = "0.5 mg/L"\nsettler =', "kinetics.mu_a: .* wrong kind of unit"),
    ('flow = { unit = "m3/d"', 'flow = { unit = "kg/d"', "signals.flow.unit: .* wrong kind of unit"),
    ('tick = "15 min"', 'forecast = "2 h"', 'schedule.forecast: choose "15 min"'),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[message[:40] for *_, message in MISTAKES])
def test_a_mistake_is_named_with_its_line(old, new, message):
    with pytest.raises(InputError, match=rf"plant.toml, line \d+: .*{message}"):
        parse_plant(edited(old, new))


def test_the_first_tank_takes_the_influent_that_the_others_leave():
    line = parse_plant(edited(TANK_2, f'{TANK_2}, feed = "30 %"')).sludge["line"]
    assert line.feed == pytest.approx([0.7, 0.3, 0, 0, 0])


PHOSPHORUS = [
    ('biology = "asm2d"\n', "", r"influent.tp: ASM1 has no phosphorus"),
    (', tp = "8 mg/L"', "", "ASM2d needs the total phosphorus"),
    ('tp = "8 mg/L"', 'tp = "3 mg/L"', "this cod alone holds about 5.4 mg/L"),
    ('tp = "8 mg/L"', 'tp = "8 mg/L", po4 = "18 mg/L"', "po4 cannot exceed tp"),
    ("\nsettler =", '\nkinetics.k_s = "10 mg/L"\nsettler =', 'biology = "asm2d" has no such parameter'),
    ('signals = ["po4"]', 'signals = ["no3"]', "do not add up to po4"),
]


@pytest.mark.parametrize(("old", "new", "message"), PHOSPHORUS)
def test_a_mistake_about_phosphorus_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_plant(edited(old, new, text=bardenpho.PLANT_FILE.read_text(encoding="utf-8")))


def with_ensemble(folder, values, biology="asm1"):
    stored = {"version": 1, "line": "line", "biology": biology, "weights": [1.0, 1.0], "values": values}
    (folder / "sets.json").write_text(json.dumps(stored))
    (folder / "plant.toml").write_text(BSM1)
    return edited("\nsettler =", '\nensemble = "sets.json"\nsettler =')


def test_an_ensemble_may_give_every_value_that_the_model_takes(tmp_path):
    works = LineModel(parse_plant(BSM1).sludge["line"])
    names = [name for name in works.places if name.removeprefix("kinetics.") not in ("f_p", "i_xb", "i_xp")]
    values = {name: works.distribution(name).quantile(np.array([0.01, 0.99])).tolist() for name in names}
    values |= {name: [-1.0, 1.0] for name in Unknowns(works).names if name.startswith("wave")}
    line = parse_plant(with_ensemble(tmp_path, values), tmp_path / "plant.toml").sludge["line"]
    assert line.ensemble.values.keys() == values.keys()


@pytest.mark.parametrize(
    ("values", "biology", "message"),
    [
        ({}, "asm2d", "was calibrated for the line 'line' with asm2d, not 'line' with asm1"),
        ({"tanks.7.volume": [900.0, 950.0]}, "asm1", "holds 'tanks.7.volume', which the line does not have"),
        ({"kinetics.q_pp": [1.0, 2.0]}, "asm1", "holds 'kinetics.q_pp', which the line does not have"),
        ({"kinetics.mu_a": [0.5, -0.1]}, "asm1", "gives kinetics.mu_a as -0.1, which the line rules out"),
        ({"flow": [18000.0, 18000.0]}, "asm1", r"gives flow as 1.8e\+04, which the line rules out"),
    ],
)
def test_an_ensemble_of_another_line_is_refused_by_the_plant_file_and_by_a_what_if(tmp_path, values, biology, message):
    with pytest.raises(InputError, match=rf"line \d+: sludge.line.ensemble: this {message}. Run twin calibrate"):
        parse_plant(with_ensemble(tmp_path, values, biology), tmp_path / "plant.toml")
    arguments = [str(tmp_path / "plant.toml"), "load=+20%", "--calibration", str(tmp_path / "sets.json")]
    with pytest.raises(InputError, match=f"sets.json: {message}. Run twin calibrate"):
        CliRunner().invoke(whatif, arguments, catch_exceptions=False)
