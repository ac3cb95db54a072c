import numpy as np
import pytest

from connectors.errors import InputError
from tests.lines import ADVISED, BSM1, edited
from twin.plant.changes import parse_change
from twin.processes.plant_file import parse_plant

LEVERS = parse_plant(BSM1).sludge["line"].levers()


@pytest.mark.parametrize(
    ("text", "before", "after"),
    [
        ("recycle=+26%", 100, 126),
        (" Recycle = −10 % ", 100, 90),
        ("recycle=+10 m3/h", 100, 340),
        ("recycle=1 L/s", 100, 86.4),
        ("temperature=-9 degF", 15, 10),
        ("temperature=50 degF", 15, 10),
        ("do.tank_5=2 g/m3", 1, 2),
    ],
)
def test_a_change_is_a_share_a_step_or_a_value_and_reads_back_from_its_own_text(text, before, after):
    change = parse_change(text, LEVERS)
    for each in (change, parse_change(str(change), LEVERS)):
        assert each.applied(np.array([float(before)])) == pytest.approx(after)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("more air", "is no change"),
        ("recycel=+1%", "recycle"),
        ("recycle=26%", "a share such as"),
        ("recycle=26", "a share such as"),
        ("recycle=-101%", "from -100%"),
        ("recycle=2 mg/L", "mg/L"),
        ("temperature=+10%", "a step such as"),
        ("load=+2 kg/d", "a share such as"),
        ("air.tank_1=+5%", "does not apply to 'tank_1'"),
        ("without=tank_9", "does not apply to 'tank_9'"),
        ("dosing=+5%", "cannot be changed here"),
    ],
)
def test_a_wrong_change_is_explained(text, words):
    with pytest.raises(InputError, match=words):
        parse_change(text, LEVERS)


@pytest.mark.parametrize(("action", "words"), [("air=60", "a share such as"), ("hold=mlss", "acts over days")])
def test_a_wrong_action_is_refused_with_the_plant_file(action, words):
    with pytest.raises(InputError, match=f"actions.*{words}"):
        parse_plant(edited("air=+60%", action, text=ADVISED))
