import json
from pathlib import Path

import numpy as np
import pytest

from connectors.errors import InputError
from tests.lines import BSM1, edited
from twin.basics.tasks import run_sequentially
from twin.inference.sampling import Draws
from twin.processes.permits.section import Permit
from twin.processes.plant_file import parse_plant
from twin.processes.sewer.section import Sewer
from twin.processes.sludge.model.line_model import LineModel
from twin.processes.sludge.model.simulation import Influent, simulate_influents
from twin.processes.sludge.section.ensemble import Calibrated
from twin.studies.influent.defaults import default_model
from twin.studies.influent.years import AS_RECORDED
from twin.studies.risk import permits, summary
from twin.studies.risk.alternatives import alternatives, of_line
from twin.studies.risk.line import line_design
from twin.studies.risk.outcomes import COMPLIES, SECONDARY, VALUE, simulate
from twin.studies.risk.weather import Weather, generated

MODEL = default_model(Sewer(dry_flow="770 m3/h", area="60 ha"))
PLANT = edited('settler = { area = "1500 m2", height = "4 m" }\n', "", '"385 m3/d"', '"300 m3/d"')
LEVELS = {"flow": 770.0, "temperature": 15.0, "cod": 500.0, "tss": 250.0, "nh4": 35.0, "tn": 50.0, "tp": 7.5}
SETS = {"kinetics.mu_a": np.array([0.5])}


def designs(*texts, changes=(), model=MODEL, calibration=None):
    plants = [(Path(f"{index}.toml"), parse_plant(text)) for index, text in enumerate(texts)]
    return of_line(alternatives(plants, "line", changes, ()), "line", Draws(4, 0), model, calibration)


@pytest.mark.parametrize(
    ("keys", "worst", "breaches"),
    [
        ({"statistic": "maximum"}, 11, 2),
        ({"statistic": "mean", "window": "24 h"}, 11, 3),
        ({"statistic": "mean", "window": "day"}, 11, 2),
        ({"statistic": "mean", "window": "10 d"}, 3, 9),
        ({"statistic": "mean", "window": "week"}, 27 / 7, 1),
        ({"statistic": "mean", "window": "month"}, 38 / 28, 0),
        ({"statistic": "mean", "window": "year"}, 385 / 365, 0),
        ({"statistic": "percentile", "percentile": 99, "window": "month"}, 11, 2),
        ({"statistic": "maximum", "min_temperature": "12 degC"}, 0, 0),
    ],
)
def test_a_year_gives_its_worst_window_and_how_many_fail(keys, worst, breaches):
    """1 mg/L at 10 °C, but 11 on Wednesday 31 January and on 1 February."""
    values = np.where(np.isin(np.arange(365), (30, 31)), 11.0, 1.0).repeat(96)[:, None]
    found = permits.assess_year(Permit(of="nh4", limit="2 mg/L", **keys), values, 0 * values + 1_000, 0 * values + 10)
    assert found[:, 0] == pytest.approx([worst, int(not breaches), breaches])


def test_the_effluent_is_that_of_twin_simulate_on_the_same_influent():
    """Two months, the first for the two starts to be forgotten. The plant file gives the levels of the sewage."""
    line = parse_plant(PLANT).sludge["line"]
    courses = {
        name: year[100 * 96 : 160 * 96]
        for name, year in Weather("", MODEL, 0, 0).influent(range(1), AS_RECORDED).items()
    }
    ours = line_design(line, [], SETS, 1, LEVELS).effluent(courses, range(1))
    one = {name: np.append(values[-42 * 96 :], values) for name, values in courses.items()}
    analyses = {"cod": one["cod"] * 381.19 / 500, "tkn": one["tn"] * 54.4256 / 50, "nh4": one["nh4"] * 31.56 / 35}
    works, times = LineModel(line), 900 * np.arange(102 * 96)
    played = simulate_influents(
        works, [Influent(times, 24 * one["flow"], works.sewage(analyses).T, one["temperature"])]
    )
    for name in ("nh4", "tn"):
        assert ours[name][-30 * 96 :, 0] == pytest.approx(played[f"effluent_{name}"].to_numpy()[-30 * 96 :], abs=0.05)


def test_a_stated_flow_is_the_level_and_a_metered_one_is_the_models():
    courses = {name: np.full((42 * 96, 1), level) for name, level in LEVELS.items()}
    stated = edited('{ signal = "flow", typical = "18446 m3/d" }', '"9000 m3/d"', text=PLANT)
    for text, flow in ((PLANT, 24 * 770), (stated, 9_000)):
        design = line_design(parse_plant(text).sludge["line"], [], SETS, 1, LEVELS)
        assert design.effluent(courses, range(1))["flow"] == pytest.approx(flow - 300)


def test_recorded_rain_reaches_the_lines_influent():
    rain = np.zeros(366 * 96)
    rain[9_600:9_620] = 1.0
    flow = Weather("", MODEL, 0, 0, rain).influent(range(1), AS_RECORDED)["flow"]
    assert flow.reshape(365, 96).mean(axis=1)[1:].argmax() + 1 == 100


def test_calibrated_sets_keep_their_place_and_a_change_acts_on_each(tmp_path):
    """Nitrifiers at 0.1 a day wash out, and leave all the ammonium. Less load lowers it whatever their rate."""
    ensemble = Calibrated("line", "asm1", np.array([0.75, 0.25]), {"kinetics.mu_a": np.array([1.2, 0.1])})
    (tmp_path / "sets.json").write_text(json.dumps(ensemble.document()))
    lenient = edited('"3 mg/L"', '"15 mg/L"', text=PLANT)
    both = designs(lenient, changes=["load=-20%"], calibration=tmp_path / "sets.json")
    outcomes = simulate(both, generated(MODEL, 1, 0).years, 4, run_sequentially, lambda *_: None)
    ammonium = outcomes.figures[0, ..., 0]
    assert ammonium[COMPLIES].tolist() == [[1, 1, 1, 0]] * 2
    assert (ammonium[SECONDARY, :, 3] > 350).all()
    assert (ammonium[VALUE, 1] < ammonium[VALUE, 0]).all()
    assert "The effective sample size is only 1.6," in " ".join(summary.doubts(outcomes, [0.5]))


def test_alternatives_share_the_draws_of_their_priors():
    first, second = designs(PLANT, edited('"1000 m3"', '"uniform(900, 1300) m3"', text=PLANT)).values()
    assert second.values.keys() - first.values.keys() == {"tanks.0.volume", "tanks.1.volume"}
    assert all((second.values[name] == values).all() and np.ptp(values) for name, values in first.values.items())


def test_a_year_that_diverges_is_a_breach_and_is_reported():
    class Diverging:
        batch, independent, criteria = 2, 2, (permits.criterion("", Permit(of="nh4", limit="2 mg/L")),)

        def year(self, *_):
            return np.array([[[1.5, np.nan], [1, np.nan], [0, np.nan]]])

    outcomes = simulate({"a": Diverging()}, generated(MODEL, 1, 0).years, 2, run_sequentially, lambda *_: None)
    assert outcomes.figures[0, COMPLIES].ravel().tolist() == [1, 0]
    assert "a: the model diverged in 1 of 2 years" in " ".join(summary.doubts(outcomes, []))
    values = np.where(np.arange(365 * 96) < 9_000, 1.0, np.nan)[:, None]
    assert np.isnan(permits.assess_year(Permit(of="nh4", limit="2 mg/L"), values, values, values)).all()


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(InputError, match="Give all the same permits"):
        designs(BSM1, edited('"3 mg/L"', '"4 mg/L"'))
    with pytest.raises(InputError, match="'hold' cannot be changed here"):
        designs(BSM1, changes=["hold=mlss"])
    with pytest.raises(InputError, match="Fit the model to that meter"):
        line_design(parse_plant(BSM1).sludge["line"], [], SETS, 1, LEVELS | {"flow": 72.0})
