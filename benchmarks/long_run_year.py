"""A year on the data's clock. The results of each day are read from the journal before retention takes them."""

import math
import time
from collections import defaultdict
from datetime import datetime

import numpy as np
from long_run_plant import DAY, HOUR, START, ZONE, plant_text, simulate
from long_run_service import MEGABYTE, Watched, print_row

TICK = 2 * HOUR
SCHEDULE = 'tick = "2 h"\nsensitivity = "12 h"\nlearn = "2 d"\nrefit = "7 d"'
RETENTION = 300  # seconds of the wall clock, by which rows expire
TIDYING = 15  # seconds that a row may outlive it: the service looks every ten
# Days, and whether by SIGKILL. One is on each change of the clocks; none comes in the four months between 96 and 230.
RESTARTS = {12: False, 47: True, 83: True, 96: False, 230: True, 262: False, 293: True, 320: False}
BULKY = ("readings", "estimates", "forecasts")
ESTIMATES = ("k_o3", "log_inactivation", "effluent_nh4", "effluent_no3", "nitrification_capacity")
FORECASTS = ("nh4", "no3", "flow")
COLUMNS = (
    *("Month", "Service, MB", "With worker, MB", "Peak, MB", "Journal, MB", "Days held", "Checkpoint, MB"),
    *("CPU a tick, ms", "In yardsticks", "With jobs, ms", *FORECASTS, *ESTIMATES),
)
SETTLED = 3  # the first month in which the learners' records are full
MEMORY_GROWTH, COST_GROWTH = 1.1, 1.25  # at most, from then to the last month
COVERAGE = 0.8  # at least, over the year, for a band of 90 %


def yardstick():
    """Seconds of CPU for a fixed piece of work, since a shared machine's speed varies over such a run."""
    values, begin = np.linspace(0, 1, 4_096), time.thread_time()
    for _ in range(100):
        np.sort(np.sin(values * 50)).sum() + sum(range(2_000))
    return time.thread_time() - begin


class Audit:
    """Reads every result once, and notes what is lost, doubled, not finite or outside its band."""

    def __init__(self, service, works):
        self._service, self._works, self._read_to = service, works, defaultdict(int)
        self._forecast, self._standing, self._ticks = set(), set(), defaultdict(list)
        self.hits, self.counts, self.flaws = defaultdict(list), defaultdict(int), []
        self.month = 1

    def _new(self, table, columns):
        rows = self._service.rows(f"SELECT id, {columns} FROM {table} WHERE id > ? ORDER BY id", self._read_to[table])
        self._read_to[table] += len(rows)
        if rows and rows[-1][0] != self._read_to[table]:
            self.flaws.append(f"{table} expired before they were read")
            self._read_to[table] = rows[-1][0]
        self.counts[table] += len(rows)
        return [row[1:] for row in rows]

    def follow(self):
        self._new("readings", "time")
        for moment, process, quantity, status, *values in self._new(
            "estimates", "time, process, quantity, status, q05, q50, q95"
        ):
            self._ticks[process, quantity].append(moment)
            if status != "unknown":
                true = self._works.truth(moment).get(quantity) if quantity in ESTIMATES else None
                self._judge(quantity, moment, values, true)
        for moment, signal, horizon, *values in self._new("forecasts", "time, signal, horizon_min, q05, q50, q95"):
            if (moment, signal, horizon) in self._forecast:
                self.flaws.append(f"the forecast of {signal} at {moment} is doubled")
            self._forecast.add((moment, signal, horizon))
            read = self._works.sound.get((signal, moment + 60 * horizon)) if horizon in (60, 120, 360, 1_440) else None
            self._judge(signal, moment, values, read)
        for moment, alarm, event in self._new("alarms", "time, alarm, event"):
            if event == "raised" and alarm in self._standing:
                self.flaws.append(f"{alarm} is raised twice, at {moment}")
            if event == "raised" and alarm.startswith(("twin_failed", "job_failed")):
                self.flaws.append(f"{alarm} at {moment}")
            self._standing = self._standing | {alarm} if event == "raised" else self._standing - {alarm}

    def _judge(self, name, moment, values, true):
        if None in values or not all(map(math.isfinite, values)):
            self.flaws.append(f"{name} is not finite at {moment}")
        elif true is not None:
            self.hits[name].append((self.month, values[0] <= true <= values[-1]))

    def coverage(self, name, month=None):
        return np.mean([hit for when, hit in self.hits[name] if month in (None, when)] or np.nan)

    def close(self, end):
        due = np.arange(math.ceil((START + 1) / TICK), end // TICK + 1) * TICK
        self.flaws += [f"{key} misses or doubles a tick" for key, times in self._ticks.items() if times != due.tolist()]
        if self.counts["readings"] != len(self._works.readings):
            self.flaws.append(f"{self.counts['readings']} readings were stored of {len(self._works.readings)}")
        for name in (*FORECASTS, *ESTIMATES):
            if not (share := self.coverage(name)) >= COVERAGE:
                self.flaws.append(f"the 90 % band of {name} held the truth {share:.0%} of the time")


def _play(service, readings, end, killed):
    """One day. Gives the CPU seconds a tick of the service alone and with its worker, unless it was restarted."""
    before = service.service_cpu(), service.used()[0]
    service.send(readings)
    if killed is not None:
        service.reach(end - DAY / 2)
        service.restart(killed)
    service.reach((end - 1) // TICK * TICK)
    cost = (np.array([service.service_cpu(), service.used()[0]]) - before) / (DAY / TICK)
    return None if killed is not None else cost


def _oldest_row(service):
    """Seconds; none count until the service has had the time to look."""
    stored = min(service.rows(f"SELECT stored FROM {table} ORDER BY id LIMIT 1")[0][0] for table in BULKY)
    return time.time() - stored if time.monotonic() - service.started > TIDYING else 0


def _month(service, audit, days):
    """Prints its row, and gives its memory and a tick's cost."""
    memory, (own, whole, stick) = np.array(service.memory()), np.array(days).T
    ((held,),) = service.rows("SELECT max(time) - min(time) FROM estimates")
    ((checkpoint,),) = service.rows("SELECT length(state) FROM checkpoint")
    usual, cost = np.median(memory, axis=0), np.median(own / stick)
    figures = [audit.month, *(f"{value:.0f}" for value in (*usual, memory.max()))]
    figures += [f"{service.twin.metric('twin_journal_bytes') / MEGABYTE:.1f}", f"{held / DAY:.0f}"]
    figures += [
        f"{checkpoint / MEGABYTE:.2f}",
        f"{1e3 * np.median(own):.0f}",
        f"{cost:.1f}",
        f"{1e3 * whole.mean():.0f}",
    ]
    print_row(*figures, *(f"{100 * audit.coverage(name, audit.month):.0f}" for name in (*FORECASTS, *ESTIMATES)))
    return usual[1], cost


def _growth(months):
    for what, series, most in zip(
        ("memory", "a tick's cost"), np.array(months).T, (MEMORY_GROWTH, COST_GROWTH), strict=True
    ):
        if len(series) > SETTLED and (ratio := series[-1] / series[SETTLED - 1]) > most:
            yield f"{what} has grown by {ratio - 1:.0%} since month {SETTLED}"


def run(folder, length):
    """Prints a row for each twelfth of a year, and returns the flaws."""
    works, text = simulate(length), plant_text(SCHEDULE, f'retention = "{RETENTION} s"')
    by_day, days, months, oldest = defaultdict(list), [], [], 0
    for reading in works.readings:
        by_day[math.ceil((reading.time - START) / DAY) - 1].append(reading)
    print_row(*COLUMNS)
    with Watched(folder, text, "--clock", "data") as service:
        audit = Audit(service, works)
        for day in range(length):
            end = START + (day + 1) * DAY
            cost = _play(service, by_day[day], end, RESTARTS.get(day))
            audit.follow()
            oldest = max(oldest, _oldest_row(service))
            if cost is not None:
                days.append([*cost, yardstick()])
            if (day + 1) * 12 // 365 > day * 12 // 365 or day == length - 1:
                months.append(_month(service, audit, days))
                days, audit.month = [], audit.month + 1
        audit.close(end)
        counts = ", ".join(f"{count:,} {table}" for table, count in audit.counts.items())
        print(f"To {datetime.fromtimestamp(end, ZONE):%Y-%m-%d}: {counts}; {service.used()[0] / 60:.0f} min of CPU")
    print("In the 90 % band:", ", ".join(f"{name} {audit.coverage(name):.1%}" for name in (*FORECASTS, *ESTIMATES)))
    print(f"The oldest row was {oldest:.0f} s old, with a retention of {RETENTION} s")
    return [*audit.flaws, *_growth(months), *["a row outlived its retention"] * (oldest > RETENTION + TIDYING)]
