"""How a plant file and its archives were understood, in words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from connectors.archive import Archive
from connectors.records import iso
from twin.plant.schema import Plant
from twin.plant.sludge import Line
from twin.processes.inputs import span
from twin.processes.ozone.laboratory import fit_regression


@dataclass(frozen=True)
class SignalFindings:
    unit: str
    readings: int
    lowest: float | None
    highest: float | None
    skipped: dict[str, int]
    warning: str | None


@dataclass(frozen=True)
class ArchiveFindings:
    path: str
    time_column: str
    timezone: str
    first: str
    last: str
    signals: dict[str, SignalFindings]
    absent_signals: list[str]
    undated_lines: list[int]
    unused_columns: list[str]
    longest_gap_days: float


def findings(archive: Archive, plant: Plant) -> ArchiveFindings:
    signals = {}
    for name, skipped in archive.skipped.items():
        signal = plant.signals[name]
        values = [reading.value for reading in archive.readings if reading.signal == name]
        steps = np.diff(np.unique([reading.time for reading in archive.readings if reading.signal == name]))
        warning = None
        if len(steps) and np.median(steps) > signal.stale_after and name not in plant.occasional_signals:
            warning = (
                f"{name} comes every {span(np.median(steps))} and would mostly count as stale. Raise its stale_after."
            )
        ends = min(values, default=None), max(values, default=None)
        signals[name] = SignalFindings(signal.unit, len(values), *ends, dict(skipped), warning)
    return ArchiveFindings(
        str(archive.path),
        archive.time_column,
        str(plant.archive_layout.zone),
        iso(min(archive.readings).time),
        iso(max(archive.readings).time),
        signals,
        [name for name in plant.signals if name not in signals],
        archive.undated_lines,
        archive.unused_columns,
        float(np.diff(np.unique([reading.time for reading in archive.readings])).max(initial=0) / 86_400),
    )


def plant_lines(plant: Plant) -> Iterator[str]:
    yield f"Plant {plant.name}, a tick every {span(plant.schedule.tick)}"
    for name, signal in plant.signals.items():
        yield f"  signal {name}: {signal.unit}, on {plant.topic(name)}, stale after {span(signal.stale_after)}"
    for name, contactor in plant.ozone.items():
        yield f"  contactor {name}"
        for chamber in contactor.chambers:
            yield f"    chamber {chamber.name}: {chamber.volume.centre:g} m3"
        for electrode in contactor.electrodes:
            vessel = electrode.vessel and 3600 * electrode.vessel.volume.centre / electrode.vessel.flow.centre
            yield f"    electrode {electrode.signal} at {electrode.at}" + (
                f", behind {span(vessel)} of vessel" if vessel else ""
            )
        if lab := contactor.laboratory:
            fit = fit_regression(lab)
            terms = zip(["k0", *lab.factors], fit.parameters, np.diag(fit.covariance) ** 0.5, strict=True)
            yield "    laboratory regression: " + ", ".join(
                f"{n} {value:.4g} ± {error:.2g}" for n, value, error in terms
            )
        for key, target in contactor.targets.items():
            yield f"    target {key}: {target.log:g} log with {100 * target.confidence:g} % confidence"
    for name, line in plant.sludge.items():
        yield from _sludge_lines(name, line)


def _sludge_lines(name: str, line: Line) -> Iterator[str]:
    hours = 24 * sum(tank.volume.centre for tank in line.tanks) / line.flow.usual
    yield f"  line {name}: {line.flow.usual:,.0f} m3/d, {hours:.1f} h in the tanks"
    for tank in line.tanks:
        mode = next((f"aerated by {key}" for key in ("kla", "air", "do", "ammonia") if getattr(tank, key)), "unaerated")
        yield f"    tank {tank.name}: {tank.volume.centre:g} m3, {mode}"
    for kind, sources in (("sensor", line.sensors), ("sample", line.samples)):
        yield from (f"    {kind} {source.signal}: {source.measures} at {source.at}" for source in sources)
    for key, permit in line.permits.items():
        basis = " + ".join(permit.signals) or "the plant model's effluent"
        yield f"    permit {key}: {permit.statistic} of {permit.of}, {permit.limit_value:g} {permit.unit}, on {basis}"


def archive_lines(found: ArchiveFindings) -> Iterator[str]:
    yield f"{found.path}: {found.first} to {found.last} (column {found.time_column!r}, zone {found.timezone})"
    for name, signal in found.signals.items():
        extent = f", {signal.lowest:g} to {signal.highest:g} {signal.unit}" if signal.readings else ""
        yield f"  {name}: {signal.readings} readings{extent}"
    yield from (f"  {line}" for line in losses(found))
    if found.absent_signals:
        yield f"  No column for: {', '.join(found.absent_signals)}"
    if found.unused_columns:
        yield f"  Columns not used: {', '.join(map(repr, found.unused_columns))}"


def losses(found: ArchiveFindings) -> Iterator[str]:
    """What a user must hear about even without asking."""
    for name, signal in found.signals.items():
        if words := [f"{count} × {cell[:30]!r}" for cell, count in signal.skipped.items() if cell]:
            total = sum(count for cell, count in signal.skipped.items() if cell)
            yield f"{name}: {total} cells are no numbers and were skipped ({', '.join(words[:5])})."
        if signal.warning:
            yield signal.warning
    if found.longest_gap_days > 30:
        yield f"There is a gap of {found.longest_gap_days:.0f} days. Is a date mistyped?"
    if lines := found.undated_lines:
        yield f"Lines without a time were skipped: {len(lines)}, the first at line {lines[0]}."
