import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from replay.cli import replay
from tests.calibrations import BRIEFLY, PLANT, brief, calibrated, results
from tests.lines import edited
from tests.plants import ZURICH
from twin.cli.calibrate import calibrate
from twin.cli.whatif import whatif
from twin.processes.sludge.section.ensemble import read_ensemble
from twin.studies.calibration.resuming import SavedSimulations

WITH_ENSEMBLE = edited("\ntanks =", '\nensemble = "calibration/ensemble.json"\ntanks =', text=PLANT)


def test_it_shows_progress_and_warns_of_a_small_effective_sample():
    result, files = brief()
    weights = np.array(json.loads(files["ensemble.json"])["weights"])
    assert "Round 1: 3 of 3 batches" in result.stderr
    assert f"{len(weights)} of 192 sets are behavioural" in result.stdout
    for text in (result.stdout, files["report.html"]):
        assert f"The effective sample size is only {1 / (weights**2).sum():.1f}" in text
    assert files["report.html"].count('<img src="data:image/png') == 4 + 1  # the probes, and the histograms


def test_the_sensitivities_have_the_signs_of_the_solids_balance():
    values = {each["name"]: each["correlations"] for each in json.loads(brief()[1]["summary.json"])["values"]}
    assert values["factors.waste_flow"]["mlss"] < -0.3 < 0.3 < values["factors.cod_to_tn"]["mlss"]


def test_an_interrupted_calibration_goes_on_to_the_same_result(tmp_path):
    def interrupt(stage, done, total):
        if done == 2:
            raise KeyboardInterrupt

    stopped = calibrated(tmp_path, *BRIEFLY, progress=interrupt)
    assert stopped.exit_code == 1 and "run the same command again" in stopped.stderr
    steps = []
    resumed = calibrated(tmp_path, *BRIEFLY, plant=WITH_ENSEMBLE, progress=lambda *step: steps.append(step))
    assert "Resuming with 2 saved batches" in resumed.stderr and steps[0] == ("Round 1", 2, 3)
    assert results(tmp_path) == brief()[1]
    assert not (tmp_path / "calibration" / "resume.jsonl").exists()


def test_saved_work_that_is_cut_off_altered_or_of_other_inputs_is_not_used(tmp_path):
    saved = SavedSimulations(path := tmp_path / "resume.jsonl", "inputs")
    for key in "abc":
        saved.put(key, np.array([1.5, np.nan]))
    path.write_text(path.read_text().replace('"b"', '"d"')[:-9])
    SavedSimulations(path, "inputs").put("e", np.ones(2))
    again = SavedSimulations(path, "inputs")
    assert [key for key in "abcde" if again.get(key) is not None] == ["a", "e"]
    np.testing.assert_equal(again.get("a"), [1.5, np.nan])
    assert (other := SavedSimulations(path, "other inputs")).discarded and not len(other)


def test_the_target_that_rejects_every_set_is_named(tmp_path):
    plant = edited('mlss = { unit = "mg/L"', 'mlss = { unit = "mg/dL"', text=PLANT)
    refused = calibrated(tmp_path, *BRIEFLY, "--sets", 64, plant=plant)
    assert refused.exit_code == 1
    for text in (refused.stderr, (tmp_path / "calibration" / "report.html").read_text(encoding="utf-8")):
        assert "mlss (tss in tank_5) rejected all 64 sets" in text and "nh4 (" not in text
    assert not (tmp_path / "calibration" / "ensemble.json").exists()


def test_the_result_starts_a_replay_and_a_what_if(tmp_path):
    with pytest.raises(InputError, match="needs at least one day beyond the warm-up"):
        calibrated(tmp_path, "--days", 2, plant=WITH_ENSEMBLE)
    plant, archive = str(tmp_path / "plant.toml"), str(tmp_path / "archive.csv")
    (sets := tmp_path / "calibration" / "ensemble.json").parent.mkdir()
    sets.write_text(brief()[1]["ensemble.json"])
    asked = [plant, "load=+20%", "--calibration", str(sets), "--days", "2", "--json"]
    answer = json.loads(CliRunner().invoke(whatif, asked, catch_exceptions=False).stdout)
    assert next(each for each in answer["effects"] if each["quantity"] == "effluent_nh4")["difference"]["q05"] > 0

    (tmp_path / "plain.toml").write_text(edited('name = "bsm1"', 'name = "plain"', text=PLANT))
    given = [plant, str(tmp_path / "plain.toml"), archive, "--until", "2026-05-04T01:00Z", "--workers", "1"]
    assert CliRunner().invoke(replay, [*given, "--out", str(tmp_path)], catch_exceptions=False).exit_code == 0
    estimates = (pd.read_csv(tmp_path / name / "estimates.csv") for name in ("bsm1", "plain"))
    loads = [each.query("quantity == 'nitrogen_load'").dropna(subset="q05") for each in estimates]
    started, plain = ((each.q95 - each.q05).iloc[0] for each in loads)
    assert started < 0.8 * plain


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ('ignore = ["nh3"]', "'nh3' is no sensor or sample"),
        ('factors = { load = "uniform(0.5, 2)" }', "this is no input factor"),
        ('targets.nh4 = { range = "1 mg/L", share = "10 %" }', "Keep one"),
        ('ignore = ["nh4", "no3", "do", "mlss"]', "No sensor or sample has 2 observations"),
    ],
)
def test_a_mistake_in_the_section_is_named(tmp_path, section, message):
    with pytest.raises(InputError, match=message):
        calibrated(tmp_path, plant=f"{PLANT}\n[calibration]\n{section}\n")


def test_a_plant_without_a_line_is_refused():
    with pytest.raises(InputError, match="has no activated-sludge line"):
        CliRunner().invoke(calibrate, [str(ZURICH / "plant.toml"), str(ZURICH / "archive.csv")], catch_exceptions=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "from a newer release"),
        ({"weights": [0.0, 0.0]}, "needs weights above zero"),
        ({"values": {"factors.waste_flow": [1.0]}}, "one of each value for each weight"),
        ({"weights": [1.0, float("nan")]}, "weights.1"),
    ],
)
def test_a_damaged_or_newer_ensemble_is_refused(tmp_path, change, message):
    stored = {"version": 1, "line": "line", "biology": "asm1", "weights": [1.0, 3.0], "values": {}}
    (path := tmp_path / "ensemble.json").write_text(json.dumps(stored | change))
    with pytest.raises(InputError, match=message):
        read_ensemble(path)
