"""What-ifs for a contactor, by the command, the API and the page."""

import json
import threading
from functools import partial

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from connectors.errors import InputError
from tests.browser import browser_page
from tests.plants import Run, stream
from tests.twin.console.rig import WORKS, console
from twin.cli.whatif import whatif
from twin.processes.comparison import parse_question


@pytest.fixture(scope="module")
def works(tmp_path_factory):
    folder = tmp_path_factory.mktemp("works")
    (folder / "plant.toml").write_text(WORKS)
    with console(folder / "twin-data") as works:
        works.feed(stream(0, 1.1))
        works.plant_file = str(folder / "plant.toml")
        yield works


def ask(works, *changes, **more):
    return works.call("whatif", {"process": "line", "changes": changes, **more})[:2]


@pytest.mark.parametrize(
    ("change", "lasting"),
    [("residual=+50%", {"a": 1.5, "b": 1.5 / 1.25**4}), ("flow=500 m3/h", {"flow": 500, "b": 1 / 1.5**4})],
)
def test_the_scenario_is_what_the_twin_says_of_a_contactor_that_runs_so(works, change, lasting):
    inactivation = ask(works, change)[1]["effects"][0]
    assert inactivation["base"]["q50"] == pytest.approx(Run(stream(0, 1.1)).at(1, "log_inactivation").q50)
    assert inactivation["scenario"]["q50"] == pytest.approx(
        Run(stream(0, 2.1, **lasting)).at(2, "log_inactivation").q50, 0.05
    )
    assert inactivation["helps"] > 0.99


def test_warmer_water_destroys_ozone_faster_by_a_borrowed_rule_and_says_so(works):
    """exp(0.103 × 5) = 1.67."""
    _, answer = ask(works, "temperature=+5 K")
    decay = answer["effects"][2]
    assert decay["scenario"]["q50"] / decay["base"]["q50"] == pytest.approx(1.67, 0.02)
    assert "Lake Zurich" in answer["doubts"][-1]


def test_the_command_gives_the_answer_of_the_api_and_says_that_the_state_is_old(works):
    run = partial(CliRunner().invoke, whatif, catch_exceptions=False)
    printed = json.loads(run([works.plant_file, "flow=+20%", "--json"]).output)
    assert printed["effects"] == ask(works, "flow=+20%")[1]["effects"]
    assert "old, so this is not about the plant as it is now" in printed["doubts"][0]
    assert "Cryptosporidium inactivation, log" in run([works.plant_file, "flow=+20%"]).output
    with pytest.raises(InputError, match=r"residual +Ozone residual at the inlet"):
        run([works.plant_file])


@pytest.mark.parametrize(
    ("changes", "more", "words"),
    [
        (["recycle=+5%"], {}, "cannot be changed here"),
        (["flow=-100%"], {}, "cannot be"),
        (["flow=+5%"], {"days": 3}, "has no days"),
        (["flow=+5%"], {"start": "calibrated"}, "no calibrated ensemble"),
        (["flow=+5%"], {"process": "lane"}, "not a process"),
        ([], {}, "Name a change"),
    ],
)
def test_a_wrong_question_is_explained(works, changes, more, words):
    status, answer = ask(works, *changes, **more)
    assert (status, words in answer["detail"]) == (400, True), answer


@pytest.mark.parametrize(("later", "words"), [({"flow": 0}, "is stopped"), ({"a": None, "b": None}, "a is 2 h old")])
def test_without_a_result_there_is_no_what_if(later, words):
    engine = Run(stream(0, 1) + stream(1, 3, **later)).engine
    with pytest.raises(InputError, match=f"no result to start from.*{words}"):
        engine.what_if("line", parse_question(engine.plant.ozone["line"], ["residual=+5%"]))


def test_the_twin_ticks_on_while_a_what_if_runs_and_a_second_one_is_turned_away(tmp_path):
    started, released = threading.Event(), threading.Event()
    with console(tmp_path) as works:
        works.feed(stream(0, 0.6))
        works.service.what_ifs._worker.run = lambda job, _: (started.set(), released.wait(60), job())[-1]
        answers = []
        (asker := threading.Thread(target=lambda: answers.append(ask(works, "flow=+5%")))).start()
        assert started.wait(60)
        works.feed(stream(0.6, 1.1))
        assert ask(works, "flow=+5%") == (503, {"detail": "Another what-if is running. Try again in a moment."})
        released.set()
        asker.join()
        assert answers[0][0] == 200


def test_the_page_compares_and_explains_a_mistake_on_a_phone(works):
    with browser_page(works.address, width=360) as page:
        page.get_by_role("link", name="What if").click()
        page.get_by_label("Change or new value").fill("<b>more")
        page.keyboard.press("Enter")
        expect(page.locator("form .error")).to_contain_text("'<b>more' is not a share")
        page.complaints.clear()  # the browser logs the refusal
        page.get_by_label("Change or new value").fill("-90%")
        page.get_by_role("button", name="Add a change").click()
        page.get_by_role("combobox").last.select_option("flow")
        page.get_by_label("Change or new value").last.fill("900 m3/h")
        page.get_by_label("In the base case too").last.check()
        page.get_by_role("button", name="Compare").click()
        expect(page.locator(".results h2")).to_have_text("What if residual=-90%, given flow=900 m3/h?")
        chance = ask(works, "residual=-90%", given=["flow=900 m3/h"])[1]["compliance"][0]["scenario"]
        expect(page.locator(".results strong").first).to_have_text(f"{100 * chance:.0f} %")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
