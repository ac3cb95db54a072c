"""How long the console takes to draw 30 days of a wastewater line, beside the same page over six hours.

The journal is filled with made-up values: a reading of each signal every 10 s, and each estimate every minute.
"""

import logging
import shutil
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

from connectors.journal.store import Journal
from tests.simulated.line import PLANT_FILE, START, simulate_line
from twin.cli.run import running
from twin.console.trends import Trends
from twin.engine.core import Engine
from twin.processes.plant_file import load_plant
from twin.service.service import Settings

MONTH = 30 * 86_400
TIMES = f"WITH RECURSIVE t(s) AS (SELECT {START - MONTH} UNION ALL SELECT s + :step FROM t WHERE s + :step < {START})"
VALUE = "2 + abs(s % 86400 - 43200) / 20000 + random() / 1e20"


def fill(plant, folder):
    with closing(Journal(folder, plant.name)) as journal:
        with journal.transaction() as db:
            for signal in plant.signals.keys() - plant.occasional_signals:
                insert = "INSERT INTO readings (stored, time, signal, value, quality)"
                rows = f"SELECT :now, s, :signal, {VALUE}, 'good' FROM t"
                db.execute(f"{TIMES} {insert} {rows}", {"step": 10, "signal": signal, "now": time.time()})
            for estimate in Engine(plant).tick(START).estimates:
                insert = "INSERT INTO estimates (stored, time, process, quantity, unit, q05, q50, q95, status, reason)"
                rows = f"SELECT :now, s, 'line', :quantity, '1', 0.1, ({VALUE}) / 5, 0.9, 'ok', '' FROM t"
                db.execute(f"{TIMES} {insert} {rows}", {"step": 60, "quantity": estimate.quantity, "now": time.time()})
            counts = [db.execute(f"SELECT max(id) FROM {table}").fetchone()[0] for table in ("readings", "estimates")]
        journal.conclude([], Engine(plant).checkpoint(), counts[0], time.time())
        began, trends = time.perf_counter(), Trends(journal.path)
        while trends.update():
            pass
        print(f"{sum(counts):,} rows in the journal; trends from nothing take {time.perf_counter() - began:.0f} s")


def browse(plant, folder):
    with running([(plant, Settings(folder, clock="data"))], "127.0.0.1", 0) as ((service,), address):
        service.journal.receive(simulate_line(0, 1).readings[:60], (), time.time())
        while (service.snapshot.time or 0) < START + 9_000:
            time.sleep(0.2)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            took = {"6 h": [], "30 days": []}
            for period in [*took] * 5:
                page = browser.new_page()
                page.add_init_script(f"localStorage.setItem('twin-hours', {6 if period == '6 h' else 720})")
                began = time.perf_counter()
                page.goto(f"{address}#/process/bsm1/line")
                page.wait_for_selector("text=The forecast in figures")
                page.evaluate("new Promise(requestAnimationFrame)")
                took[period].append(time.perf_counter() - began)
                charts = page.locator("canvas").count()
                page.close()
    short, long = (median(times) for times in took.values())
    print(f"{charts} charts: {long:.2f} s over 30 days, {long / short:.1f} times the {short:.2f} s over 6 h")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        for step in (fill, browse):
            step(load_plant(PLANT_FILE), Path(name))
