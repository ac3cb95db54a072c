"""Advice and what-ifs, judged by taking the action in the simulated plant."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial

from tests.simulated.line import PLANT_FILE, START, simulate_line
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.comparison import Spread, parse_question
from twin.processes.plant_file import parse_plant

# Where each setting stands in the plant file. The simulated plant is changed there, not by the twin's own means.
_SETTINGS = {"air": r'(kla = ")(\d+)', "recycle": r'(flow = ")(55338)', "waste_flow": r'(waste_flow = ")(\d+)'}
_ADVICE = re.compile(r"Advice: (\S+) .* effluent by (\S+) mg/L \((\S+) to (\S+)\)")


@dataclass(frozen=True)
class Outcome:
    """Changes of the mean over 24 h, in mg/L."""

    action: str
    quantity: str
    predicted: Spread
    true: float

    @property
    def covered(self) -> bool:
        return self.predicted.q05 <= self.true <= self.predicted.q95


class Upset:
    """A twin that has followed a plant up to the first advice on ammonium after its nitrifiers were weakened."""

    def __init__(self, seed: int, loss_day: int, loss: float = 0.3) -> None:
        self._text = PLANT_FILE.read_text(encoding="utf-8")
        self._simulate = partial(simulate_line, seed, loss_day + 4, loss_day, loss)
        self._record, self.engine = self._simulate(), Engine(parse_plant(self._text))
        self.message = ""
        for tick in harness.run(self.engine, self._record.readings):
            self.time, days = tick.time, (tick.time - START) / SLOT / SLOTS_PER_DAY - loss_day
            alarms = (alarm for alarm in self.engine.active_alarms if alarm.alarm == "permit_at_risk/line/ammonium")
            self.message = next((alarm.message for alarm in alarms if _ADVICE.search(alarm.message)), "")
            if days >= 3 or (days > 0 and self.message):
                break

    def advice(self) -> Outcome | None:
        if not (match := _ADVICE.search(self.message)):
            return None
        middle, low, high = map(float, match.groups()[1:])
        return Outcome(
            match[1], "effluent_nh4", Spread(middle, low, middle, high), self._effects(match[1])["effluent_nh4"]
        )

    def what_if(self, action: str) -> list[Outcome]:
        answer = self.engine.what_if("line", parse_question(self.engine.plant.sludge["line"], [action]))
        true = self._effects(action)
        return [
            Outcome(action, e.quantity, e.difference, true[e.quantity]) for e in answer.effects if e.quantity in true
        ]

    def _effects(self, action: str) -> dict[str, float]:
        key, share = action.rstrip("%").split("=")
        text = re.sub(_SETTINGS[key], lambda old: f"{old[1]}{int(old[2]) * (1 + float(share) / 100)}", self._text)
        changed = self._simulate(altered=(self.time, parse_plant(text).sludge["line"]))
        day = (changed.times > self.time) & (changed.times <= self.time + SLOTS_PER_DAY * SLOT)
        names = [name for name in changed.truth if name.startswith("effluent_")]
        return {name: float((changed.truth[name] - self._record.truth[name])[day].mean()) for name in names}
