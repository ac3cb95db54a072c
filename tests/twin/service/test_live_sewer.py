import json
import re
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect

from connectors.records import iso
from tests.browser import browser_page

PAGE = (Path(__file__).parents[3] / "docs/reference/sewer.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_rain_forecast_over_mqtt_warns_of_a_spill_in_the_console(tmp_path, mosquitto, start_twin):
    plant = tmp_path / "plant.toml"
    plant.write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1] + '[schedule]\ntick = "1 s"\n')
    twin = start_twin("run", plant, "--mqtt", mosquitto.url, "--data", tmp_path / "data").ready()
    with mosquitto.client() as client, browser_page(f"http://127.0.0.1:{twin.port}/") as page:
        client.publish("works/flow", "700", qos=1)
        client.publish("works/rain", "0", qos=1)
        expect(page.locator(".answer")).to_contain_text("Likely to hold")
        client.publish("weather/works", json.dumps({"issued": iso(time.time()), "rain": [60, 10]}), qos=1)
        expect(page.locator(".answer")).to_contain_text("Probably not")
        assert "the tank spills within 6 h" in twin.alarms()["spill_likely/town"]["message"]
        page.locator(".answer a").click()
        expect(page.get_by_text("Probability of a spill").first).to_be_visible()
