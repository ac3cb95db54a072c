"""A replay as one self-contained page."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from replay.summary import Recording, Summary, verdicts
from twin.console.pages import templates
from twin.plant.ozone import Contactor

COLOURS = ("#222222", "#0072b2", "#d55e00", "#009e73", "#cc79a7")  # distinct with any colour vision


@dataclass(frozen=True)
class Panel:
    title: str
    prefixes: tuple[str, ...]  # of the quantities that it shows
    limits: tuple[float, ...] = ()
    top: float | None = None


def _ozone_panels(contactor: Contactor) -> Iterator[Panel]:
    targets = contactor.targets.values()
    if targets:
        confidences = tuple(target.confidence for target in targets)
        yield Panel("Probability of meeting the target (dashed: wanted)", ("probability_",), confidences, 1.02)
    yield Panel("Cryptosporidium inactivation, log", ("log_inactivation",), tuple(target.log for target in targets))
    yield Panel("Ozone decay constant, 1/h", ("k_o3",))
    yield Panel("True inlet residual, mg/L", ("inlet_residual", "required_inlet_"))


def _plot(recording: Recording, process: str, panels: list[Panel]) -> str:
    zone = ZoneInfo(recording.plant.timezone)
    times = np.array(recording.times).astype("datetime64[s]")
    figure = Figure(figsize=(11, 2.3 * len(panels)), layout="constrained")
    for axes, panel in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        names = [e.quantity for e in recording.final if e.process == process and e.quantity.startswith(panel.prefixes)]
        for index, name in enumerate(names):
            low, median, high = recording.band(process, name)
            colour = COLOURS[index % len(COLOURS)]
            axes.fill_between(times, low, high, color=colour, alpha=0.13, linewidth=0)
            axes.plot(times, median, color=colour, linewidth=1.2, label=name, marker="o" if len(times) == 1 else "")
        for limit in panel.limits:
            axes.axhline(limit, color="#b00020", linestyle="--", linewidth=1)
        axes.set_title(panel.title, loc="left")
        axes.set_ylim(0, panel.top)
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
    page = templates("replay").get_template("report.html")
    return page.render(
        plant=plant,
        summary=summary,
        first=recording.times[0],
        last=recording.times[-1],
        verdicts=verdicts(summary),
        final=recording.final,
        alarms=recording.alarms,
        plots={name: _plot(recording, name, list(_ozone_panels(contactor))) for name, contactor in plant.ozone.items()},
    )
