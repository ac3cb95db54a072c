import pytest

from connectors.errors import InputError
from tests.lines import edited
from twin.plant.loading import parse_plant

TANK_2 = '{ name = "tank_2", volume = "1000 m3"'
MISTAKES = [
    (', typical = "18446 m3/d"', "", r"sludge.line.flow.typical: this key is missing"),
    ('typical = "18446 m3/d"', "typical = 18446", r'flow.typical: 18446 has no unit. Write it as "18446 m3/d"'),
    ('typical = "18446 m3/d"', 'typical = "18446 m3/s"', "the tanks would hold .* h of this flow"),
    ('"385 m3/d"', '"38500 m3/d"', "waste_flow: this must be below the influent flow"),
    ('kla = "84 1/d"', 'kla = "84 1/d", do = "2 mg/L"', r"tanks\[5\].do: kla already sets"),
    ('source = "tank_5"', 'source = "tank5"', r"recycles\[1\].source: 'tank5' is no tank. Did you mean 'tank_5'"),
    ('source = "tank_5", to = "tank_1"', 'source = "tank_1", to = "tank_5"', "must lead to an earlier tank"),
    (TANK_2, TANK_2.replace("_2", "_1"), "the name 'tank_1' is taken"),
    (TANK_2, f"{TANK_2}, feed = 1.2", "feed: 1.2 must be at most 1"),
    ('volume = "1333 m3"', 'volume = "1333 m3", feed = 0.4', "the feed shares add up to 1.2"),
    ('nh4 = "31.56 mg/L"', 'nh4 = "60 mg/L"', "nh4 cannot exceed tkn"),
    ('measures = "do"', 'measures = "air"', "air tells something only where oxygen is held"),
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
