"""What-ifs and advice for a line, against published figures, other plant files and the simulated plant."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from connectors.errors import InputError
from tests.lines import ADVISED, BSM1, edited, readings
from tests.simulated.actions import Upset
from twin.engine import harness
from twin.engine.core import Engine
from twin.presentation.numbers import chance
from twin.processes.comparison import parse_question
from twin.processes.plant_file import parse_plant
from twin.processes.sludge.section.ensemble import Calibrated
from twin.processes.sludge.whatif import from_ensemble

LINE = parse_plant(BSM1).sludge["line"]
ONE_SET = Calibrated("line", "asm1", np.ones(1), {"factors.nitrogen_load": np.ones(1)})
CONTROL = ["ammonia=1.6 mg/L", "do.tank_5=0.5 mg/L", "hold=mlss"]


@pytest.fixture(scope="module")
def upset():
    return Upset(seed=8, loss_day=3)


@pytest.fixture(autouse=True)
def few_members(monkeypatch):
    monkeypatch.setattr(from_ensemble, "MEMBERS", 4)


def by_name(answer):
    return {effect.quantity: effect for effect in answer.effects}


def present(upset, *asked):
    return upset.engine.what_if("line", parse_question(LINE, *asked))


def steady(*asked, line=LINE, ensemble=ONE_SET):
    return by_name(from_ensemble.compare(line, ZoneInfo("UTC"), ensemble, parse_question(line, *asked)))


def test_the_base_case_is_the_published_steady_state_with_its_aeration_energy():
    """Gernaey et al. (2014): 1.7333 and 10.4152 mg/L, and 3,341.39 kWh/d."""
    found = steady(["air=+10%"], [], 2)
    assert (found["effluent_nh4"].base.q50, found["effluent_no3"].base.q50) == pytest.approx((1.7333, 10.4152), 0.01)
    assert found["aeration_energy"].base.q50 == pytest.approx(3_341.39, abs=0.1)
    assert found["aeration_energy"].difference.q50 == pytest.approx(334.139, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "edits"),
    [
        ("recycle=+26%", ["55338", "69725.88"]),
        ("waste_flow=300 m3/d", ['"385 m3/d"', '"300 m3/d"']),
        ("temperature=+3 K", ["15 degC", "18 degC"]),
        ("load=+10%", ["381.19", "419.309", "54.4256", "59.86816", "31.56", "34.716"]),
        ("flow=-10%", ['typical = "18446', 'typical = "16601.4']),
        ("do.tank_5=2 mg/L", ['kla = "84 1/d"', 'do = "2 mg/L"']),
        ("volume.tank_3=+50%", ['3", volume = "1333', '3", volume = "1999.5']),
        ("without=tank_1", ['    { name = "tank_1", volume = "1000 m3" },\n', "", 'to = "tank_1"', 'to = "tank_2"']),
    ],
)
def test_a_scenario_settles_where_the_plant_file_edited_alike_starts(change, edits):
    found = steady([change], [], 70, 69)
    expected = steady(["load=+0%"], [], 1, line=parse_plant(edited(*edits)).sludge["line"])
    assert {name: each.scenario.q50 for name, each in found.items()} == pytest.approx(
        {name: each.base.q50 for name, each in expected.items()}, rel=0.004
    )


def test_more_recycle_helps_only_the_sets_whose_anoxic_tanks_run_out_of_nitrate():
    """Scenario 1 of Lindblom et al. (2020). The set with plenty of COD has three times the weight."""
    ensemble = Calibrated("line", "asm1", np.array([0.75, 0.25]), {"factors.cod_to_tn": np.array([1.5, 0.7])})
    nitrate = steady(["recycle=+26%"], [], 10, 5, ensemble=ensemble)["effluent_no3"]
    assert nitrate.difference.q05 < 0 < nitrate.difference.q95
    assert nitrate.helps == pytest.approx((0.75 * 1.6 + 0.5) / 2.6)  # 1 / (0.75² + 0.25²) = 1.6 sets


def test_under_a_greater_load_the_controllers_hold_ammonium_and_solids_with_more_air():
    """Scenario 2 of Lindblom et al. (2020), in water that is warm enough for this plant to follow."""
    found = steady(["load=+20%"], [*CONTROL, "temperature=20 degC"], 50, 40)
    assert (found["effluent_nh4"].base.q50, found["effluent_nh4"].scenario.q50) == pytest.approx((1.6, 1.6), abs=0.05)
    assert found["mlss"].scenario.q50 == pytest.approx(found["mlss"].base.q50, rel=0.01)
    assert found["aeration_energy"].difference.q50 > 0.2 * found["aeration_energy"].base.q50


@pytest.mark.slow
def test_the_advised_action_has_its_predicted_effect_in_the_simulated_plant(upset):
    assert upset.advice().covered
    assert upset.advice().true < -0.1


@pytest.mark.slow
def test_the_advice_is_the_first_step_that_restores_the_probability(upset):
    share = int(upset.advice().action.removeprefix("air=+").rstrip("%"))
    advised, smaller = (present(upset, [f"air=+{step}%"]).compliance[0] for step in (share, share - 15))
    assert smaller.scenario < 0.8 <= advised.scenario


@pytest.mark.slow
def test_what_ifs_have_their_predicted_effects_in_the_simulated_plant(upset):
    outcomes = [each for action in ("air=-30%", "recycle=+26%", "waste_flow=-50%") for each in upset.what_if(action)]
    assert sum(each.covered for each in outcomes) >= len(outcomes) - 2


@pytest.mark.slow
def test_no_change_makes_no_difference_and_the_base_case_is_what_the_twin_publishes(upset):
    answer = present(upset, ["recycle=+0%"])
    assert {(each.difference.q05, each.difference.q95, each.helps) for each in answer.effects} == {(0, 0, None)}
    published = f": {chance(1 - answer.compliance[0].base, 1 - 0.8)} risk of exceeding"
    assert published in upset.message
    assert answer.compliance[0].scenario == pytest.approx(answer.compliance[0].base)


@pytest.mark.slow
def test_a_what_if_leaves_the_twin_as_it_was_and_a_restored_twin_gives_the_same_answer(upset):
    before = upset.engine.checkpoint()
    answers = [present(upset, ["load=+20%"], *rest) for rest in ([], [CONTROL, 2])]
    assert upset.engine.checkpoint() == before
    assert Engine(upset.engine.plant, before).what_if("line", parse_question(LINE, ["load=+20%"])) == answers[0]


@pytest.mark.slow
def test_it_says_so_when_no_allowed_action_will_do(upset):
    text = edited('"air=+60%", "recycle=+50%"', '"recycle=+1%"', text=ADVISED)
    engine = Engine(parse_plant(text), upset.engine.checkpoint())
    for step in (1, 2):
        harness.step(engine, upset.time + step)
    message = engine.watched["permit_at_risk/line/ammonium"].message
    assert message.endswith("None of the allowed actions restores it.")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ([["do=+1 mg/L"]], "no such setting"),
        ([["hold=mlss"]], "two days or more"),
        ([["flow=-100%"]], "next to nothing"),
        ([["temperature=-30 K"]], "cannot be"),
        ([[f"without=tank_{n}" for n in range(1, 6)]], "No tank"),
        ([["load=+1%"], [], 5, 5], "none is left"),
    ],
)
def test_an_impossible_question_is_explained(upset, asked, words):
    with pytest.raises(InputError, match=words):
        present(upset, *asked)


@pytest.mark.slow
def test_the_state_of_a_line_that_has_since_been_changed_is_not_used(upset):
    engine = Engine(parse_plant(edited("385 m3/d", "300 m3/d")), upset.engine.checkpoint())
    with pytest.raises(InputError, match="describes line differently"):
        engine.what_if("line", parse_question(LINE, ["load=+20%"]))


def test_a_twin_that_has_just_started_answers_no_what_if():
    engine = Engine(parse_plant(BSM1))
    list(harness.run(engine, readings(0.1)))
    with pytest.raises(InputError, match="has just started"):
        engine.what_if("line", parse_question(LINE, ["air=+30%"]))
