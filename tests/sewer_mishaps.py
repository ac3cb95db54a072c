"""Every fault in every input of a simulated sewer, in a storm that truly makes its tank spill."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tests import mishaps
from tests.failures import without_failure
from tests.lines import edited
from tests.mishaps import FAULTS, HOUR, Instrument, Tally, sensor_alarms
from tests.sewers import TOWN, ticking
from tests.simulated import sewer
from twin.engine.core import Engine
from twin.plant.schema import Plant
from twin.processes.plant_file import parse_plant

ALARM = "spill_likely/town"
DAYS, LEARNING_DAYS = 60, 21  # simulated, and of those the first, from which no storm is taken
HORIZON, MARGIN = 24, 48  # quarter hours: the tank's horizon, and what is run before and after the spill
LEVEL_NOISE = 0.5  # % of the tank's volume; an assumption

# The forecast is one input: its periods come from one service, and fail together.
INSTRUMENTS = {
    "flow": [Instrument("flow", 200_000, 400, swapped_with="level")],
    "rain": [Instrument("rain", 20, 0.05, swapped_with="rain_0_2", unit_factor=25.4)],
    "level": [Instrument("level", 100, LEVEL_NOISE, swapped_with="rain")],
    "rain_forecast": [
        Instrument(period, 50, 0.05, swapped_with=other, unit_factor=25.4)
        for period, other in zip(sewer.PERIODS, reversed(sewer.PERIODS), strict=True)
    ],
}


@dataclass(frozen=True)
class Layout:
    """Which instruments the sewer has."""

    metered: str = "onflow"
    level: bool = True
    forecast: bool = True

    @property
    def inputs(self):
        absent = {"level": not self.level, "rain_forecast": not self.forecast}
        return [name for name in INSTRUMENTS if not absent.get(name)]

    @property
    def plant(self):
        keys = f', metered = "{self.metered}"' + ', filling = "level"' * self.level
        text = edited('m3/h" }\n', f'm3/h"{keys} }}\n', 'refit = "7 d"', 'refit = "10000 d"', text=TOWN)
        text = edited("[signals]\n", '[signals]\nlevel = { unit = "%", stale_after = "45 min" }\n', text=text)
        return parse_plant(text + sewer.FORECAST * self.forecast)


EVERY_INPUT = Layout()


@dataclass(frozen=True)
class Storm:
    """The longest spill of a simulated record, as a twin with sound inputs saw it."""

    plant: Plant
    readings: list
    ticks: list
    counted: list[float]  # the times at which a spill truly lay within the horizon, and the twin said so
    checkpoints: dict[float, bytes]  # at the first of those, and at the first with the tank spilling
    end: float  # of the spill


def simulated(seed, days, layout):
    town = sewer.simulate_sewer(seed, days)
    noise = np.random.default_rng([seed, 2]).standard_normal((2, len(town.times)))
    signals = town.signals | {"level": (town.truth["tank_filling"] + LEVEL_NOISE * noise[0]).clip(0)}
    if layout.metered == "inflow":
        signals["flow"] = 24 * town.truth["arriving"] * (1 + 0.01 * noise[1])
    return replace(town, signals=signals)


def _longest_spill(spilling):
    """Its first and last slot. Spills that are less than a horizon apart count as one."""
    slots = np.flatnonzero(spilling)
    spills = np.split(slots, np.flatnonzero(np.diff(slots) > HORIZON) + 1)
    usable = [spill for spill in spills if spill[0] > LEARNING_DAYS * 96 and spill[-1] + MARGIN < len(spilling)]
    longest = max(usable, key=len)
    return longest[0], longest[-1]


def _fitted(plant, readings, times):
    """An engine that has ticked twice a day up to the last of ``times``, with a new fit due."""
    engine = Engine(plant)
    list(ticking(engine, [r for r in readings if r.time <= times[-1]], times[::-48][::-1]))
    engine.request_fits()
    return engine


def _probability(tick):
    return next(each.mean for each in tick.estimates if each.quantity == "spill_probability")


@cache
def storm(seed, layout=EVERY_INPUT):
    town, plant = simulated(seed, DAYS, layout), layout.plant
    spilling, everything = town.truth["spilled"] > 0, town.readings
    first, last = _longest_spill(spilling)
    slots = range(first - MARGIN, last + MARGIN)
    engine = _fitted(plant, everything, town.times[: slots[0]])
    readings = [r for r in everything if engine.last_tick < r.time <= town.times[slots[-1]]]
    ticks, counted, checkpoints = [], [], {}
    for slot, tick in zip(slots, ticking(engine, readings, town.times[slots].tolist()), strict=True):
        ticks.append(tick)
        foreseen = (_probability(tick) or 0) >= plant.sewer["town"].tank.alarm_above
        if foreseen and first - HORIZON <= slot < last:
            if not counted or counted[-1] < town.times[first] <= tick.time:
                checkpoints[tick.time] = engine.checkpoint()
            counted.append(tick.time)
    return Storm(plant, readings, ticks, counted, checkpoints, float(town.times[last]))


def _arrivals(readings, instruments, fault, start):
    """As ``mishaps.with_fault``, for several instruments at once."""
    arrivals = []
    for instrument in instruments:
        struck = {instrument.signal, instrument.swapped_with} if fault == "swapped" else {instrument.signal}
        if own := [r for r in readings if r.signal in struck]:
            arrivals += mishaps.with_fault(own, instrument, fault, start)
            readings = [r for r in readings if r.signal not in struck]
    return sorted(arrivals + [(r.time, r) for r in readings])


def faulty_ticks(sound, name, fault, start):
    """The ticks after the checkpoint of ``start``, up to the last that counts, with the fault in the input ``name``."""
    arrivals = _arrivals([r for r in sound.readings if r.time > start], INSTRUMENTS[name], fault, start)
    ticks = mishaps.deliver(Engine(sound.plant, sound.checkpoints[start]), arrivals, sound.counted[-1])
    return [without_failure(tick) for tick in ticks]


def trial(sound, name, fault):
    """The fault begins once when the alarm has come, and once when the tank has begun to spill."""
    ticks = [tick for start in sound.checkpoints for tick in faulty_ticks(sound, name, fault, start)]
    limit = sound.plant.sewer["town"].tank.alarm_above
    counted = [tick for tick in ticks if tick.time in sound.counted]
    found = mishaps.tally(counted, "spill_probability", lambda mean: mean < limit, ALARM, name)
    signals = {instrument.signal for instrument in INSTRUMENTS[name]}
    named = any(event.event != "cleared" and event.signal in signals for tick in ticks for event in tick.alarms)
    return Tally(found.ticks, found.met_and_ok, found.cleared, named)


def trials(seed, layout=EVERY_INPUT):
    """``(signal, fault, Tally)`` for every input and every fault."""
    sound = storm(seed, layout)
    for name in layout.inputs:
        for fault in FAULTS:
            yield name, fault, trial(sound, name, fault)


def improvement_delay(seed, layout=EVERY_INPUT):
    """Hours from the true end of the spill until the alarm clears, with sound inputs. Negative if it clears before."""
    sound = storm(seed, layout)
    events = [event for tick in sound.ticks for event in tick.alarms if event.alarm == ALARM]
    cleared = (event.time for event in events if event.event == "cleared" and event.time > sound.counted[-1])
    return (next(cleared, np.inf) - sound.end) / HOUR


def improvements(seed):
    yield "the spill ends", float(improvement_delay(seed)), sensor_alarms(storm(seed, EVERY_INPUT).ticks)
