"""The Sensors page in Chromium, at the width of a phone."""

from playwright.sync_api import expect

from connectors.records import Reading
from tests.browser import browser_page
from tests.plants import reading, stream
from tests.twin.console.rig import WORKS, console

PHONE = {"width": 360, "height": 700}
TWO_THERMOMETERS = WORKS.replace("[ozone.line]", 'spare = { unit = "degC", duplicate = "temperature" }\n[ozone.line]')


def test_an_operator_is_asked_about_a_wild_result_then_corrects_and_withdraws_it(tmp_path):
    with console(tmp_path) as works, browser_page(works.address, **PHONE) as page:
        works.feed([*stream(0, 1.1), reading(0.5, "a_grab", 0.9876)])
        page.get_by_role("link", name="Sensors").click()
        expect(page.locator("tr", has_text="0.9876 mg/L")).to_contain_text("MQTT")
        dialog = page.get_by_role("dialog")
        page.get_by_role("button", name="Enter a lab sample").click()
        dialog.get_by_role("combobox").select_option("b_grab")
        dialog.get_by_label("Result").fill("25")
        page.keyboard.press("Enter")
        expect(dialog).to_contain_text("Is 25 mg/L right?")
        page.keyboard.press("Enter")  # out of habit; it does not answer the question
        dialog.get_by_role("checkbox").check()
        dialog.get_by_label("Result").fill("250")  # and the answer does not hold for another value
        page.keyboard.press("Enter")
        expect(dialog).to_contain_text("Is 250 mg/L right?")
        assert works.get("actions") == []
        dialog.get_by_role("checkbox").check()
        dialog.get_by_role("button", name="Store").click()

        wild = page.locator("tr", has_text="250 mg/L")
        wild.get_by_role("button", name="Correct").click()
        dialog.get_by_label("Correct result").fill("<0.5")
        page.keyboard.press("Enter")
        expect(wild).to_contain_text("Corrected by someone at the twin's machine")
        corrected = page.locator("tr", has_text="0.25 mg/L (uncertain)")
        corrected.get_by_role("button", name="Withdraw").click()
        dialog.get_by_role("button", name="Withdraw").click()
        expect(corrected).to_contain_text("Withdrawn by")
        expect(page.locator("tr", has_text="b_grab").get_by_role("button")).to_have_count(0)
        actions = [action["action"] for action in works.get("actions")]
        assert actions == ["enter_sample", "correct_sample", "withdraw_sample"]
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_only_a_doubted_reading_is_offered_for_confirmation_which_is_stored_as_a_mark(tmp_path):
    with console(tmp_path, TWO_THERMOMETERS) as works, browser_page(works.address, **PHONE) as page:
        works.feed(stream(0, 2.1, spare=4))
        page.get_by_role("link", name="Sensors").click()
        expect(page.get_by_role("button", name="Confirm reading")).to_have_count(2)  # of six sensors
        page.get_by_role("button", name="Confirm reading: temperature").click()
        expect(page.get_by_role("dialog")).to_contain_text("It reads 20 °C.")
        page.get_by_label("Note").fill("Hand-held meter agrees")
        page.keyboard.press("Enter")
        expect(page.locator("#toast")).to_contain_text("Noted")
        assert works.call("confirmations", {"signal": "b_grab"})[0] == 400
        (mark,) = works.service.journal.latest(Reading, 1)
        assert (mark.signal, mark.value, int(mark.time)) == ("temperature/confirmation", 0, reading(2, "", 0).time)
        assert [(each["action"], each["target"], each["detail"]) for each in works.get("actions")] == [
            ("confirm_reading", "temperature", "It read 20 degC. Hand-held meter agrees")
        ]
