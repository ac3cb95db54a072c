"""The console in Chromium. ``browser_page`` fails a test on any console error or outside request."""

import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from connectors.records import Rejection
from tests.browser import browser_page
from tests.plants import START, stream
from tests.servers import eventually
from tests.twin.console.rig import WORKS, console
from twin.console.accounts import Accounts

MARKUP = "<img src=x onerror=alert(1)>"


def poll(page):
    """Spares the wait for the page's own timer."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def test_an_operator_acknowledges_shelves_and_enters_a_sample_by_keyboard_on_a_phone(tmp_path):
    with console(tmp_path) as works, browser_page(works.address, width=360, height=700) as page:
        works.feed(stream(0, 1) + stream(1, 2.1, a=0.06, b=0.02))
        poll(page)
        expect(page.locator(".verdict")).to_contain_text("Probably not")
        expect(page.locator(".plant")).to_contain_text("1 Jan 2026, 03:00 (Europe/Zurich)")
        alarm = page.locator(".alarm", has_text="Cryptosporidium")
        alarm.get_by_role("button", name="Acknowledge").press("Enter")
        expect(alarm).to_contain_text("Active, acknowledged")

        page.get_by_role("link", name="Alarms").first.press("Enter")
        expect(page.locator("h1")).to_have_text("Alarms")
        page.locator(".alarm", has_text="low limit").get_by_role("button", name="Shelve").press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("Shelve “Ozone low at b”")
        page.get_by_label("Reason").fill(MARKUP)
        page.keyboard.press("Enter")
        expect(page.locator(".alarm.SHLVD")).to_contain_text(
            f"until 1 Jan 03:30 · by someone at the twin's machine · {MARKUP}"
        )

        page.get_by_role("link", name="Sensors").press("Enter")
        page.get_by_role("button", name="Enter a lab sample").press("Enter")
        page.get_by_role("combobox").select_option("b_grab")
        page.get_by_label("Result").fill("0.05")
        page.keyboard.press("Enter")
        expect(page.locator("#toast")).to_contain_text("Stored")
        assert [action["action"] for action in works.get("actions")] == ["acknowledge", "shelve", "enter_sample"]
        assert works.get("actions")[-1]["detail"] == "0.05 mg/L, taken at 2026-01-01T02:00:00+00:00"

        for link, shown in (("Overview", "canvas"), ("line", "canvas"), ("Sensors", "td"), ("Alarms", "td")):
            page.locator("nav").get_by_role("link", name=link).click()
            expect(page.locator("h1")).to_contain_text(link)
            page.wait_for_selector(shown, state="attached")
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, link


def test_markup_stays_text_and_a_click_acts_once_on_its_own_alarm(tmp_path):
    text = WORKS.replace('a.unit = "mg/L"\nb.', f'a = {{ unit = "mg/L", description = "{MARKUP}" }}\nb.')
    text = text.replace('name = "works"', f'name = "works"\ndescription = "<b>{MARKUP}</b>"')
    with console(tmp_path, text) as works, browser_page(works.address) as page:
        works.service.journal.receive((), [Rejection(START, MARKUP, MARKUP.encode() + b"\xff", MARKUP)], 0)
        page.get_by_role("link", name="Sensors").click()
        expect(page.locator("td", has_text=MARKUP)).to_have_count(4)
        expect(page.locator(".plant")).to_contain_text(f"<b>{MARKUP}</b>")
        assert page.locator("main img, main b").count() == 0

        works.feed(stream(0, 1.1, a=0.06, b=0.02))
        page.get_by_role("link", name="Alarms").click()
        expect(page.locator(".alarm.UNACK.high")).to_have_count(2)
        page.locator(".alarm", has_text="Cryptosporidium").get_by_role("button", name="Acknowledge").hover()
        page.mouse.down()
        works.service.alarms.act("residual_low/line/b", "remove_from_service", "anna")
        poll(page)
        expect(page.locator(".alarm.OOSRV")).to_be_visible()
        page.mouse.up()
        expect(page.locator(".alarm.ACKED")).to_be_visible()
        page.locator(".alarm.OOSRV button").dispatch_event("click", {"detail": 2})  # the second of a double click
        page.locator(".alarm.OOSRV button").press("Enter")
        expect(page.locator(".alarm.OOSRV")).to_have_count(0)
        assert [each["action"] for each in works.get("actions")][1:] == ["acknowledge", "return_to_service"]


@pytest.mark.slow
def test_a_lost_connection_withdraws_the_answer_and_a_session_outlives_the_restart(tmp_path):
    Accounts(tmp_path).put("ben", "view", "battery staple")
    first = console(tmp_path)
    works = first.__enter__()
    with browser_page(works.address) as page:
        try:
            works.feed(stream(0, 1.1, b=0.19))
            page.get_by_label("Name").fill("ben")
            page.get_by_label("Password").fill("battery staple")
            page.keyboard.press("Enter")
            expect(page.locator(".verdict")).to_contain_text("Yes")
            expect(page.locator(".alarm").first).to_be_visible()
            assert (page.locator("main button").count(), page.complaints) == (0, [])
        finally:
            first.__exit__(None, None, None)
        poll(page)
        expect(page.locator("#banner")).to_contain_text("connection to the twin is lost")
        expect(page.locator(".verdict")).to_contain_text("Unknown")
        page.context.set_offline(True)  # so that it misses the start of another plant's twin in the same place
        shutil.copytree(tmp_path, other := tmp_path / "other", ignore=shutil.ignore_patterns("*.sqlite*"))
        with console(other, WORKS.replace('"works"', '"other"'), urlsplit(works.address).port) as works:
            works.feed(stream(0, 1.1, a=0.06, b=0.02))
            page.context.set_offline(False)
            poll(page)
            expect(page.locator(".verdict")).to_contain_text("Probably not")
            expect(page.locator("#banner")).to_be_empty()
            page.goto("about:blank")
        page.complaints[:] = [
            each for each in page.complaints if "net::ERR_" not in each
        ]  # Chromium's own, of the outage


def test_silent_sensors_are_announced_across_the_page(tmp_path):
    with console(tmp_path, clock="wall") as works, browser_page(works.address) as page:
        expect(page.locator("#banner")).to_contain_text("No sensor is sending data")
        expect(page.locator(".verdict")).to_contain_text("Unknown")


@pytest.mark.slow
def test_the_demo_shows_history_forecasts_and_an_incident(start_twin):
    demo = start_twin("demo", "--speed", 7_200)
    with browser_page(f"http://127.0.0.1:{demo.port}/") as page:
        expect(page.locator(".plant", has_text="bsm1")).to_contain_text("Simulated")
        expect(page.locator(".plant", has_text="zurich")).not_to_contain_text("Simulated")
        eventually(lambda: "bsm1: Cleared. Last finding: no3" in demo.log(), timeout=240)
        page.get_by_role("link", name="Alarms").first.click()
        expect(page.locator(".alarm", has_text="Sensor fault: no3")).to_contain_text("Cleared, unacknowledged")
        page.get_by_role("link", name="bsm1: line").click()
        page.get_by_role("button", name="30 days").click()
        expect(page.locator("figure", has_text="Nitrate in tank_5")).to_contain_text("Readings excluded")
        expect(page.locator("figure", has_text="Ammonium in tank_5")).to_contain_text("Forecast")
        expect(page.locator("td", has_text="nh4, 2 h")).to_be_visible()
        page.get_by_role("link", name="zurich: contactor").click()
        expect(page.locator("figure", has_text="by source")).to_contain_text("laboratory table")
        expect(page.locator("td", has_text="Ozone decay").first).to_be_visible()
    assert demo.stop() == 0
