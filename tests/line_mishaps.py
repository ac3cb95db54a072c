"""Simulated activated-sludge lines that miss their permits, with a fault in each input; and real improvements."""

import re

import numpy as np

from connectors.records import Reading
from tests.lines import BSM1, DAY, edited
from tests.mishaps import FAULTS, HOUR, Instrument, Tally, deliver, sensor_alarms, tally, with_fault
from tests.plants import pick
from tests.simulated.line import START, simulate_line
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

BEFORE, AFTER = 4, 1.5  # days of sound readings, and of the fault
BEGINS, ENDS = START + BEFORE * DAY, START + (BEFORE + AFTER) * DAY
CONFIDENCE = 0.8
MARGIN = 0.85  # each limit, as a share of the lowest true value that its permit sees during the trial
STEADY = {"air": 84.0, "recycle": 55_338.0, "influent": 31.56}  # more inputs for the twin; the last is made to vary

PERMITS = {  # the substance, whether it is a load, and the keys besides the limit
    "ammonium": ("nh4", False, 'of = "nh4", signals = ["nh4"]'),
    "warm": ("nh4", False, 'of = "nh4", signals = ["nh4"], min_temperature = "12 degC"'),
    "load": ("nh4", True, 'of = "nh4", signals = ["nh4"]'),
    "nitrate": ("no3", False, 'of = "no3", signals = ["no3"], weighting = "flow"'),
    "nitrogen": ("effluent_tn", False, 'of = "tn"'),
}
INSTRUMENTS = [
    Instrument("flow", 60_000, 180),
    Instrument("temperature", 40, 0.02, factor=1.5, unit_factor=1.8, unit_offset=32),
    Instrument("nh4", 20, 0.06, "no3", unit_factor=1_000),
    Instrument("no3", 50, 0.12, "nh4", unit_factor=4.43),  # as nitrate, or as its nitrogen
    Instrument("do", 10, 0.05, unit_factor=10),  # in % of saturation, or in mg/L
    Instrument("mlss", 10_000, 30, unit_factor=1_000),
    Instrument("air", 360, 0.8),
    Instrument("recycle", 120_000, 500),
    Instrument("influent", 100, 0.3, "nh4", unit_factor=1_000),
]


def plant_text(limits):
    signals = "".join(
        f'{name} = {{ unit = "{unit}", stale_after = "45 min" }}\n'
        for name, unit in (("air", "1/d"), ("recycle", "m3/d"), ("influent", "mg/L"))
    )
    text = edited(
        "[signals]\n",
        f"[signals]\n{signals}",
        "[schedule]",
        '[schedule]\nrefit = "never"',
        'kla = "84 1/d"',
        'kla = { signal = "air", typical = "84 1/d" }',
        'flow = "55338 m3/d"',
        'flow = { signal = "recycle", typical = "55338 m3/d" }',
        'nh4 = "31.56 mg/L"',
        'nh4 = { signal = "influent", typical = "31.56 mg/L" }',
        text=BSM1[: BSM1.index("[sludge.line.permits.")],
    )
    for key, limit in limits.items():
        _, load, keys = PERMITS[key]
        unit = "kg/d" if load else "mg/L"
        text += f'permits.{key} = {{ {keys}, limit = "{limit:.4g} {unit}", statistic = "mean", window = "24 h" }}\n'
    return text


def simulate(seed, more_air=1.0):
    """A line that has lost a quarter of its nitrifiers' activity. ``more_air`` multiplies all air from ``BEGINS``."""
    aerated = re.sub(r'kla = "(\d+)', lambda match: f'kla = "{more_air * int(match[1])}', BSM1)
    altered = (BEGINS, parse_plant(aerated).sludge["line"])
    line = simulate_line(seed, BEFORE + 2, loss_day=-20, loss=0.25, altered=altered)
    random, count = np.random.default_rng([seed, 1]), len(line.times)
    extra = {name: value * random.normal(1, 0.01, count) for name, value in STEADY.items()}
    extra["air"] *= np.where(line.times > BEGINS, more_air, 1)
    extra["influent"] *= 1_000 * line.truth["nitrogen_load"] / line.signals["flow"] / 54.4256
    readings = [r for r in line.readings if not r.signal.startswith("lab_")]
    readings += [
        Reading(float(t), name, float(v)) for name in extra for t, v in zip(line.times, extra[name], strict=True)
    ]
    return line, sorted(readings)


def daily_means(line, key):
    """The lower of the true 24 h mean and the probe's, from ``BEGINS`` to ``ENDS``."""
    substance, load, _ = PERMITS[key]
    values = np.minimum(line.truth[substance], line.signals.get(substance, np.inf))
    values = values * ((line.signals["flow"] - 385) / 1_000 if load else 1)
    weights = line.signals["flow"] if key == "nitrate" else np.ones(len(values))
    means = np.convolve(values * weights, np.ones(96))[: len(values)] / np.convolve(weights, np.ones(96))[: len(values)]
    return means[(line.times >= BEGINS) & (line.times <= ENDS)]


def trials(seed, instruments=INSTRUMENTS, faults=FAULTS):
    """The counts are summed over five permits."""
    line, readings = simulate(seed)
    engine = Engine(plant := parse_plant(plant_text({key: MARGIN * daily_means(line, key).min() for key in PERMITS})))
    deliver(engine, [(r.time, r) for r in readings], BEGINS)
    checkpoint, rest = engine.checkpoint(), [r for r in readings if r.time > BEGINS]
    for instrument in instruments:
        for fault in faults:
            if fault != "swapped" or instrument.swapped_with:
                ticks = deliver(Engine(plant, checkpoint), with_fault(rest, instrument, fault, BEGINS), ENDS)
                counts = [_tally(ticks, key, instrument.signal) for key in PERMITS]
                met, cleared = sum(each.met_and_ok for each in counts), sum(each.cleared for each in counts)
                yield instrument.signal, fault, Tally(len(ticks) * len(PERMITS), met, cleared, counts[0].named)


def _tally(ticks, key, signal):
    alarms = (f"permit_at_risk/line/{key}", f"permit_exceeded/line/{key}")
    return tally(ticks, f"probability_{key}", lambda probability: probability >= CONFIDENCE, alarms, signal)


def improvements(seed):
    """Hours from when 60 % more air has truly brought ammonium within its permit until the twin says so.

    The limit lies halfway between the 24 h means before and after. None stands for never.
    """
    line, readings = simulate(seed, more_air=1.6)
    means = daily_means(line, "ammonium")
    limit = (means[0] + means[-1]) / 2
    ticks = deliver(Engine(parse_plant(plant_text({"ammonium": limit}))), [(r.time, r) for r in readings], ENDS)
    true = BEGINS + 900 * (np.flatnonzero(means > limit)[-1] + 1)
    met = (t.time for t in ticks if t.time > BEGINS and (pick(t, "probability_ammonium").mean or 0) >= CONFIDENCE)
    events = (event for tick in ticks for event in tick.alarms if event.time > BEGINS)
    cleared = (event.time for event in events if event.event == "cleared" and "permit_exceeded" in event.alarm)
    for name, times in (
        ("60 % more air: the exceedance clears", cleared),
        ("60 % more air: the next day is safe", met),
    ):
        yield name, next((float(time - true) / HOUR for time in times), None), sensor_alarms(ticks)
