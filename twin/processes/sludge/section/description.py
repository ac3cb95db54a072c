"""How a line's section was understood, as lines for ``twin check``."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from twin.plant.distributions import Distribution
from twin.presentation.numbers import format_duration
from twin.processes.sludge.section.drivers import Driver
from twin.processes.sludge.section.influent import USUAL_COD_TO_BOD5
from twin.processes.sludge.section.line import Line


def describe_line(name: str, line: Line) -> Iterator[str]:
    hours = 24 * sum(tank.volume.centre for tank in line.tanks) / line.flow.usual
    yield f"line {name}: {line.flow.usual:,.0f} m3/d, {hours:.1f} h in the tanks"
    yield from _bod5_lines(line)
    yield f"  return flow: {_pumped(line.return_flow, line)}"
    for recycle in line.recycles:
        yield f"  recycle from {recycle.source} to {recycle.to}: {_pumped(recycle.flow, line)}"
    for tank in line.tanks:
        mode = next((f"aerated by {key}" for key in ("kla", "air", "do", "ammonia") if getattr(tank, key)), "unaerated")
        air = f", usually {tank.air.usual / 24:,.0f} m3/h at 20 °C and 1 atm" if tank.air else ""
        yield f"  tank {tank.name}: {tank.volume.centre:g} m3, {mode}{air}"
    for kind, sources in (("sensor", line.sensors), ("sample", line.samples)):
        yield from (f"  {kind} {source.signal}: {source.measures} at {source.at}" for source in sources)
    for key, permit in line.permits.items():
        basis = " + ".join(permit.signals) or "the plant model's effluent"
        yield f"  permit {key}: {permit.statistic} of {permit.of}, {permit.limit_value:g} {permit.unit}, on {basis}"
        if isinstance(permit.window, str):
            yield f"    over the calendar {permit.window}"
        elif permit.window:
            yield f"    over the last {format_duration(permit.window)}"


def _pumped(flow: Driver, line: Line) -> str:
    source = f", read from {flow.signal}" if flow.signal else ""
    if flow.follows_inflow:
        usual = flow.usual / 100 * line.flow.usual
        return f"{flow.usual:.4g} % of the inflow at each moment{source}, so usually {usual:,.0f} m3/d"
    return f"{flow.usual:,.0f} m3/d{source}"


def _bod5_lines(line: Line) -> Iterator[str]:
    influent = line.influent
    if influent.bod5:
        yield f"  influent COD: {influent.cod.usual:.0f} mg/L, from a BOD5 of {influent.bod5.usual:.0f} mg/L"
    elif line.samples_influent_bod5:
        yield "  influent COD: corrected by the samples of BOD5"
    else:
        return
    ratio = influent.stated_ratio or Distribution("fixed", USUAL_COD_TO_BOD5.centre)
    low, high = ratio.quantile(np.array([0.05, 0.95]))
    spread = f" (90 % between {low:.2f} and {high:.2f})" if low < high else ", taken as exact"
    yield f"    COD/BOD5 is {ratio.centre:.3g}{spread}"
    if not influent.cod_to_bod5:
        yield '    that is assumed for settled municipal sewage; give your own, as in cod_to_bod5 = "normal(2, 0.2)"'
