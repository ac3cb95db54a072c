"""A replay as one self-contained page."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from replay.report.words import figure, in_words, local
from replay.summary import Recording, Summary, score_tables, verdicts
from twin.plant.distributions import Floats
from twin.plant.ozone import Contactor
from twin.plant.schema import Plant
from twin.plant.sludge import Line

SHOWN_HORIZON = 120  # minutes
COLOURS = ("#222222", "#0072b2", "#d55e00", "#009e73", "#cc79a7")  # distinct with any colour vision


@dataclass(frozen=True)
class Panel:
    title: str
    prefixes: tuple[str, ...]  # of the quantities that it shows
    limits: tuple[float, ...] = ()
    top: float | None = None
    bottom: float | None = 0.0
    signal: str | None = None  # whose readings and forecasts it shows instead


def _ozone_panels(contactor: Contactor) -> Iterator[Panel]:
    targets = contactor.targets.values()
    if targets:
        confidences = tuple(target.confidence for target in targets)
        yield Panel("Probability of meeting the target (dashed: wanted)", ("probability_",), confidences, 1.02)
    yield Panel("Cryptosporidium inactivation, log", ("log_inactivation",), tuple(target.log for target in targets))
    yield Panel("Ozone decay constant, 1/h", ("k_o3",))
    yield Panel("True inlet residual, mg/L", ("inlet_residual", "required_inlet_"))


def _sludge_panels(line: Line, plant: Plant) -> Iterator[Panel]:
    if line.permits:
        confidences = tuple(permit.confidence for permit in line.permits.values())
        yield Panel("Probability that the permit holds (dashed: wanted)", ("probability_",), confidences, 1.02)
    for sensor in line.forecast_sensors:
        yield Panel(f"{sensor.signal}, {plant.signals[sensor.signal].unit}", (), signal=sensor.signal)
    yield Panel("Effluent by the plant model, mg/L", ("effluent_nh4", "effluent_no3"))
    yield Panel("Nitrification capacity at 15 °C, mg N/L/h", ("nitrification_capacity",))
    yield Panel("Nitrogen load, kg/d", ("nitrogen_load",))
    if biases := tuple(f"bias_{sensor.signal}" for sensor in line.forecast_sensors):
        yield Panel("How much too high each probe reads, mg/L", biases, bottom=None)


def _draw_band(axes: Axes, seconds: Floats, band: Floats, colour: str, label: str) -> None:
    times, (low, median, high) = seconds.astype("datetime64[s]"), band
    axes.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.plot(times, median, color=colour, linewidth=1, label=label, marker="o" if len(times) == 1 else "")


def _broken(rows: Floats, longest: float) -> Floats:
    """Rows that start with a time, with a row of NaN in each gap so that no line crosses it."""
    gaps = np.flatnonzero(np.diff(rows[:, 0]) > longest) + 1
    return np.insert(rows, gaps, rows[gaps] * np.append(1, np.full(rows.shape[1] - 1, np.nan)), axis=0)


def _draw_signal(axes: Axes, recording: Recording, signal: str) -> None:
    rows = _broken(recording.forecasts(signal, SHOWN_HORIZON), 3_600)
    label = f"forecast {SHOWN_HORIZON // 60} h before"
    _draw_band(axes, rows[:, 0] + 60 * SHOWN_HORIZON, rows[:, [1, 3, 5]].T, COLOURS[1], label)
    times, values = _broken(recording.readings[signal], recording.plant.signals[signal].stale_after).T
    axes.plot(times.astype("datetime64[s]"), values, color=COLOURS[0], linewidth=0.6, label="reading")


def _plot(recording: Recording, process: str, panels: list[Panel]) -> str:
    zone, times = ZoneInfo(recording.plant.timezone), np.array(recording.times)
    figure = Figure(figsize=(11, 2.3 * len(panels)), layout="constrained")
    for axes, panel in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        names = [e.quantity for e in recording.final if e.process == process and e.quantity.startswith(panel.prefixes)]
        for index, name in enumerate(names):
            _draw_band(axes, times, recording.band(process, name), COLOURS[index % len(COLOURS)], name)
        if panel.signal:
            _draw_signal(axes, recording, panel.signal)
        for limit in panel.limits:
            axes.axhline(limit, color="#b00020", linestyle="--", linewidth=1)
        axes.set_title(panel.title, loc="left")
        axes.set_ylim(panel.bottom, panel.top)
        axes.margins(x=0)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(locator := AutoDateLocator(zone))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))
    axes.set_xlabel(f"Time in {zone}")
    figure.savefig(image := io.BytesIO(), format="png", dpi=130)
    return base64.b64encode(image.getvalue()).decode()


def render_report(recording: Recording, summary: Summary) -> str:
    plant = recording.plant
    pages = Environment(loader=PackageLoader("replay"), autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.filters.update(in_words=in_words, local=local, figure=figure)
    page = pages.get_template("report.html")
    panels = {name: _ozone_panels(contactor) for name, contactor in plant.ozone.items()}
    panels |= {name: _sludge_panels(line, plant) for name, line in plant.sludge.items()}
    return page.render(
        title=plant.name,
        plant=plant,
        summary=summary,
        first=recording.times[0],
        last=recording.times[-1],
        verdicts=verdicts(summary),
        scores=score_tables(summary),
        fits=recording.fits.values(),
        final=recording.final,
        alarms=recording.alarms,
        plots={name: _plot(recording, name, list(shown)) for name, shown in panels.items()},
    )
