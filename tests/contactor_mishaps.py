"""Simulated contactors that miss their target, with a fault in each input; and real improvements to them."""

from dataclasses import replace

import numpy as np

from connectors.records import Reading
from tests.mishaps import FAULTS, HOUR, Instrument, deliver, sensor_alarms, tally, with_fault
from tests.plants import pick
from tests.simulated.contactor import START, SimulatedContactor, plant_text, random_operation
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

BEFORE, AFTER = 30, 18  # hours of sound readings, and of the fault
BEGINS, ENDS = START + BEFORE * HOUR, START + (BEFORE + AFTER) * HOUR
CONFIDENCE = 0.9
LAYOUTS = [("inlet", "first"), ("inlet", "second"), ("inlet", "first", "second"), ("first",)]
PH, DOC = 8.0, 2.4


def _laboratory(decay, temperature):
    """A table that gives this decay constant at the plant's water, with the exponents of Lake Zurich's order."""
    rows = [(ph, temperature + warmer, doc) for ph in (7.5, 8.5) for warmer in (-3, 3) for doc in (1.5, 3)]
    errors = [1.02, 0.98, 0.99, 1.01, 0.98, 1.02, 1.01, 0.99]
    entries = [
        f"{{ ph = {ph}, temperature = {t}, doc = {doc}, decay = "
        f"{error * decay * np.exp(ph - PH + 0.07 * (t - temperature) + 0.5 * (doc - DOC))} }}"
        for (ph, t, doc), error in zip(rows, errors, strict=True)
    ]
    return (
        '[signals.ph]\nunit = "pH"\n[signals.doc]\nunit = "mg/L"\n[ozone.contactor.laboratory]\n'
        f'ph = {{ signal = "ph" }}\ndoc = {{ signal = "doc" }}\nexperiments = [{", ".join(entries)}]\n'
    )


class Scene:
    """One contactor. The layouts take turns; the lone electrode has a laboratory table for the decay constant.

    Four plants in a row run steadily but for their decay and a daily wave in the flow. The next four also have steps.
    """

    def __init__(self, seed):
        random, self.seed, self.places = np.random.default_rng(seed), seed, LAYOUTS[seed % len(LAYOUTS)]
        operation = random_operation(random, BEFORE + AFTER + 1)
        self.steady = seed // len(LAYOUTS) % 2 == 0
        if self.steady:
            wave = 1 + 0.1 * np.sin(2 * np.pi * np.arange(len(operation.flow)) / 1_440)
            operation = replace(operation, flow=operation.flow[0] * wave, inlet=0 * wave + operation.inlet[0])
        self.operation, self.text = operation, plant_text(places=self.places).replace('"30 min"', '"15 min"')
        self.text = self.text.replace("schedule.tick", 'schedule.sensitivity = "1000 d"\nschedule.tick')
        if len(self.places) == 1:
            self.text += _laboratory(operation.decay[BEFORE * 60], operation.temperature)

    def simulate(self, operation):
        contactor = parse_plant(self.text).ozone["contactor"]
        plant = SimulatedContactor(contactor, operation, np.random.default_rng([self.seed, 1]))
        readings, random = plant.readings(), np.random.default_rng([self.seed, 2])
        thermometer = [r for r in readings if r.signal == "temperature"]
        water = {"temperature": operation.temperature} | ({"ph": PH, "doc": DOC} if contactor.laboratory else {})
        readings = [r for r in readings if r.signal != "temperature"]
        for signal, value in water.items():
            waves = [0.02 * value * np.sin(2 * np.pi * r.time / 86_400) * (signal != "ph") for r in thermometer]
            noisy = value + np.array(waves) + random.normal(0, 0.01, len(waves))
            readings += [Reading(r.time, signal, float(each)) for r, each in zip(thermometer, noisy, strict=True)]
        return plant, sorted(readings)

    def targeted(self, log):
        return parse_plant(self.text + f"[ozone.contactor.targets.crypto]\nlog = {log:.4f}\n")

    @property
    def instruments(self):
        names = "abc"[: len(self.places)]
        yield Instrument("flow", 3_000, 10)
        yield Instrument("temperature", 40, 0.01, unit_factor=1.8, unit_offset=32)
        for name, other in zip(names, names[1:] + names[:1], strict=True):
            yield Instrument(name, 2, 0.005, other if other != name else None)
        if len(self.places) == 1:
            yield Instrument("ph", 12, 0.01, "doc", factor=1.15)
            yield Instrument("doc", 10, 0.01, "ph")


def _on_time(readings, since=-np.inf):
    return [(r.time, r) for r in readings if r.time > since]


def trials(seed):
    """The target lies a twentieth above the best that the plant reaches, or that the sound twin's median shows."""
    scene = Scene(seed)
    simulated, readings = scene.simulate(scene.operation)
    sound = [tick for tick in deliver(Engine(parse_plant(scene.text)), _on_time(readings), ENDS) if tick.time > BEGINS]
    best = max(max(simulated.truth(t.time)["log_inactivation"], pick(t, "log_inactivation").q50 or 0) for t in sound)
    engine = Engine(plant := scene.targeted(1.05 * best))
    deliver(engine, _on_time(readings), BEGINS)
    checkpoint, rest = engine.checkpoint(), [r for r in readings if r.time > BEGINS]
    for instrument in scene.instruments:
        for fault in FAULTS:
            if fault != "swapped" or instrument.swapped_with:
                ticks = deliver(Engine(plant, checkpoint), with_fault(rest, instrument, fault, BEGINS), ENDS)
                count = tally(
                    ticks, "probability_crypto", lambda p: p >= CONFIDENCE, "low_probability", instrument.signal
                )
                yield instrument.signal, fault, count


def improvements(seed):
    """Hours until a doubled dose, or a halved flow, is said to meet the target; and the sensor alarms that it raises.

    The target is the highest that the twin gives 95 % throughout the fifth to eighth hour after the change.
    """
    scene = Scene(seed)
    if len(scene.places) == 1 or not scene.steady:
        return
    later = np.arange(len(scene.operation.flow)) > BEFORE * 60
    changes = {"dose doubled": {"inlet": scene.operation.inlet * (1 + later)}}
    changes["flow halved"] = {"flow": scene.operation.flow / (1 + later)}
    for name, change in changes.items():
        arrivals = _on_time(scene.simulate(replace(scene.operation, **change))[1], BEGINS - 6 * HOUR)
        settled = deliver(Engine(parse_plant(scene.text)), arrivals, BEGINS + 8 * HOUR)[-16:]
        target = min(pick(tick, "log_inactivation").q05 for tick in settled)
        if target < 0.01:  # even then the exposure may stay below the lag of the oocysts
            continue
        ticks = deliver(Engine(scene.targeted(target)), arrivals, ENDS)
        met = (t.time for t in ticks if t.time > BEGINS and (pick(t, "probability_crypto").mean or 0) >= CONFIDENCE)
        yield name, next(((time - BEGINS) / HOUR for time in met), None), sensor_alarms(ticks)
