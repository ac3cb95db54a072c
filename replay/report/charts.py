"""Charts as SVG paths in a box that the page stretches. Their labels are HTML, so they stay legible at any width."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.dates import AutoDateLocator, num2date
from matplotlib.ticker import MaxNLocator

from replay.alarm_load import Span
from replay.recording import extremes
from twin.basics.arrays import Floats
from twin.basics.durations import DAY
from twin.presentation.numbers import figure

WIDTH = 2_000  # of the SVG's view box, whose origin is at the top left
HEIGHT = 500
COLUMN = 3  # SVG units; within a column of this width only the extremes are drawn, which keeps the file small


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: list[tuple[float, str]]

    def position(self, values: Floats | float) -> Floats:
        """Where the values lie on the axis, from 0 to 1. Values beyond an end are placed at that end."""
        return np.asarray(np.clip((values - self.low) / (self.high - self.low), 0, 1))


@dataclass(frozen=True)
class Layer:
    """Rows of a line are (x, y), of a band or whiskers (x, low, high), and of a shade or strip (from, to).

    A line or band breaks at NaN, and where rows are more than ``gap`` apart.
    """

    shape: Literal["line", "band", "whiskers", "dots", "crosses", "shade", "strip"]
    style: str
    label: str
    rows: Floats
    gap: float = np.inf
    sets_scale: bool = True


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    paths: list[tuple[Layer, str]]

    @property
    def legend(self) -> list[Layer]:
        return list({layer.label: layer for layer, _ in self.paths if layer.label}.values())


def time_axis(start: float, end: float, zone: str) -> Axis:
    local = ZoneInfo(zone)
    locator = AutoDateLocator(local, minticks=2, maxticks=9)
    ends = (datetime.fromtimestamp(time, local) for time in (start, max(end, start + 300)))
    moments = [moment for moment in num2date(locator.tick_values(*ends), local) if start <= moment.timestamp() <= end]
    stride = max(math.ceil(len(moments) / 9), 1)
    moments = moments[::stride]

    def label(moment: datetime) -> str:
        if end - start > 300 * DAY:
            return f"{moment:%b %Y}"
        return f"{moment:%H:%M}" if moment.hour or moment.minute else f"{moment.day} {moment:%b}"

    return Axis(start, end, [(moment.timestamp(), label(moment)) for moment in moments])


def _extent(layer: Layer) -> Floats:
    """The values that the axis must cover. A band's highest 0.5 % are left out, as they would flatten the rest."""
    values = layer.rows[:, 1:][np.abs(layer.rows[:, 1:]) < 1e30]
    return np.quantile(values, [0, 0.995]) if layer.shape == "band" and len(values) else values


def value_axis(layers: Sequence[Layer], from_zero: bool) -> Axis:
    values = np.concatenate([[], *(_extent(layer) for layer in layers if layer.sets_scale)])
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if from_zero:
        low = min(low, 0)
        high = max(high, 0)
    if high - low <= 1e-4 * abs(high):
        # A constant series still needs an axis of some length.
        low = low - 0.05 * abs(low)
        high = high + (0.05 * abs(high) or 1)
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 3, 5, 10]).tick_values(low, high)).tolist()
    labels = [figure(tick) if abs(tick) >= 1e4 else f"{round(tick, 12) + 0:,.6g}" for tick in ticks]
    return Axis(ticks[0], ticks[-1], list(zip(ticks, labels, strict=True)))


PERCENT = Axis(0, 1, [(share, f"{100 * share:.0f} %") for share in (0, 0.25, 0.5, 0.75, 1)])


def limit(value: float, x: Axis, label: str, style: str = "limit") -> Layer:
    return Layer("line", style, label, np.array([[x.low, value], [x.high, value]]))


def shade(periods: Iterable[Span], style: str, label: str, shape: Literal["shade", "strip"] = "shade") -> Layer:
    return Layer(shape, style, label, np.reshape(sorted(periods), (-1, 2)), sets_scale=False)


def chart(title: str, x: Axis, layers: Sequence[Layer], y: Axis | None = None, from_zero: bool = True) -> Chart:
    y = y or value_axis(layers, from_zero)
    return Chart(title, x, y, [(layer, path) for layer in layers if (path := _path(layer, x, y))])


def _path(layer: Layer, x: Axis, y: Axis) -> str:
    """The layer as SVG path data, which is empty if there is nothing to draw."""
    if layer.shape in ("shade", "strip"):
        depth = HEIGHT if layer.shape == "shade" else HEIGHT // 14
        periods = layer.rows[layer.rows[:, 1] > x.low]
        return _shades(np.rint(WIDTH * x.position(periods)), depth)
    rows = layer.rows[(layer.rows[:, 0] >= x.low) & (layer.rows[:, 0] <= x.high)]
    known = np.isfinite(rows).all(axis=1)
    if not known.any():
        return ""
    across = WIDTH * x.position(rows[known, 0])
    down = HEIGHT * (1 - y.position(rows[known, 1:]))
    points = np.rint(np.column_stack([across, down]))
    if layer.shape in ("line", "band"):
        after_gap = np.diff(rows[:, 0], prepend=rows[:1, 0]) > layer.gap
        segment_numbers = np.cumsum(~known | after_gap)[known]
        segments = np.split(points, np.flatnonzero(np.diff(segment_numbers)) + 1)
        draw = _line if layer.shape == "line" else _band
        return "".join(dict.fromkeys(map(draw, segments)))  # identical segments are drawn once
    if layer.shape == "whiskers":
        return "".join(f"M{at:.0f} {low:.0f}V{high:.0f}" for at, high, low in _envelope(points))
    distinct = points[np.unique(points // (2 * COLUMN), axis=0, return_index=True)[1]]
    mark = "h0" if layer.shape == "dots" else "m-6 -12l12 24m0 -24l-12 24"
    return "".join(f"M{at:.0f} {height:.0f}{mark}" for at, height in distinct)


def _polyline(points: Floats) -> str:
    return "M" + " ".join(map(str, points.astype(int).ravel().tolist()))


def _line(points: Floats) -> str:
    # The two end points get column numbers of their own, so that thinning keeps them.
    columns = np.concatenate([[-2], points[1:-1, 0] // COLUMN, [-1]])[: len(points)]
    return _polyline(extremes(points, columns)) + "h0"  # "h0" makes a single point visible


def _envelope(points: Floats) -> Floats:
    """Rows of (x, top, bottom) in SVG units, one for each column that has points."""
    firsts = np.unique(points[:, 0] // COLUMN, return_index=True)[1]
    top = np.minimum.reduceat(points[:, 2], firsts)
    bottom = np.maximum.reduceat(points[:, 1], firsts)
    return np.column_stack([points[firsts, 0], top, bottom])


def _band(points: Floats) -> str:
    columns = _envelope(points)
    columns = np.vstack([columns, columns[-1] + [COLUMN, 0, 0]])
    return _polyline(np.vstack([columns[:, [0, 1]], columns[::-1, [0, 2]]])) + "z"


def _shades(edges: Floats, depth: int) -> str:
    """A rectangle for each (start, end), at least one column wide. Overlapping ones are merged."""
    merged: list[list[float]] = []
    for start, end in edges.tolist():
        if not merged or start > merged[-1][1]:
            merged.append([start, start + COLUMN])
        merged[-1][1] = max(merged[-1][1], end)
    return "".join(f"M{start:.0f} 0V{depth}H{end:.0f}V0z" for start, end in merged)
