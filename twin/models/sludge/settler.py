"""The settler's part in a stage.

As in the benchmark, a layer holds the solubles and the total of the solids, and solids leave with the composition
of the feed. Takács, Patry and Nolasco (1991), Water Research 25.
"""

from __future__ import annotations

from dataclasses import dataclass

from twin.models.sludge.biology import Biology
from twin.models.sludge.lanes import Index, Lane, Number, Record, Rows, clip, exp, lanewise, maximum, minimum, where
from twin.models.sludge.layout import LAYERS
from twin.models.sludge.scheme import implicit_step
from twin.models.sludge.workspace import PLANT_FORCING, SETTLER, Work, layer_names, layers_of, tank_of

# The flux between two layers is the lesser of theirs, and they are often equal. The upper one's counts as limiting,
# and is stepped implicitly, up to this multiple of the lesser.
_NEARLY_LIMITING = 1.1


def _solids(biology: Biology, tank: Record) -> Number:
    return sum((weight * tank[state] for state, weight in biology.composites["tss"].items()), -0.0)


def _feed(biology: Biology, tank: Record) -> dict[str, Lane]:
    return {"tss": _solids(biology, tank)} | {state: tank[state] for state in biology.solubles}


def layered_outlet(biology: Biology, feed: Record, layer: Record) -> dict[str, Lane]:
    ratio = layer.tss / maximum(1e-12, _solids(biology, feed))
    return {state: layer[state] if state in biology.solubles else ratio * feed[state] for state in biology.states}


def ideal_outlet(biology: Biology, feed: Record, ratio: Lane) -> dict[str, Lane]:
    return {state: feed[state] if state in biology.solubles else ratio * feed[state] for state in biology.states}


def _send_back(biology: Biology, work: Work, underflow: dict[str, Lane], change: Record) -> None:
    returned = Record(work.forcing, PLANT_FORCING).returned
    for state in biology.states:
        change[state] += returned * underflow[state]


@lanewise
def return_layered(biology: Biology, work: Work, point: Rows, slope: Rows, last: Index, target: Index) -> None:
    underflow = layered_outlet(biology, tank_of(biology, point, last), layers_of(biology, point)[-1])
    _send_back(biology, work, underflow, tank_of(biology, slope, target))


@lanewise
def return_ideal(biology: Biology, work: Work, point: Rows, slope: Rows, last: Index, target: Index) -> None:
    underflow = ideal_outlet(biology, tank_of(biology, point, last), Record(work.forcing, PLANT_FORCING).thickening)
    _send_back(biology, work, underflow, tank_of(biology, slope, target))


@dataclass(frozen=True)
class _Settling:
    """What would settle out of a layer (g/(m3 d)), and how fast that grows with its solids (1/d), if it does."""

    flux: Lane
    slope: Lane


def _settling(settler: Record, solids: Lane, unsettleable: Lane) -> _Settling:
    excess = maximum(0.0, solids - unsettleable)
    hindered, flocculent = settler.v0 * exp(-settler.r_h * excess), settler.v0 * exp(-settler.r_p * excess)
    velocity = clip(hindered - flocculent, 0.0, settler.v0_max)
    acceleration = where(velocity < settler.v0_max, settler.r_p * flocculent - settler.r_h * hindered, 0.0)
    return _Settling(
        flux=settler.per_layer * velocity * solids,
        slope=settler.per_layer * maximum(0.0, velocity + acceleration * solids),
    )


def _stage(biology: Biology, work: Work, point: Rows, slope: Rows, last: Index, first: bool) -> None:
    """Works down the layers. The feed and the settling out of each layer are implicit; the bulk flows are not."""
    settler, flows, step = Record(work.settler, SETTLER), Record(work.forcing, PLANT_FORCING), implicit_step(work)
    layers, changes, earlier = (layers_of(biology, rows) for rows in (point, slope, work.first))
    feed, feed_change = _feed(biology, tank_of(biology, point, last)), _feed(biology, tank_of(biology, slope, last))
    settling = [_settling(settler, layer.tss, settler.f_ns * feed["tss"]) for layer in layers]
    feed = {name: value + step * feed_change[name] for name, value in feed.items()}
    rising, sinking, feed_layer = flows.rising, flows.sinking, settler.feed_layer
    settled_in: Number = -0.0
    for index, layer in enumerate(layers):
        above_feed, below_feed = feed_layer > index + 1, feed_layer < index + 1
        from_below, from_above = where(above_feed, rising, 0.0), where(below_feed, sinking, 0.0)
        leaving = where(above_feed, rising, where(below_feed, sinking, rising + sinking))
        fed = leaving - from_below - from_above
        upper, lower = layers[max(index - 1, 0)], layers[min(index + 1, LAYERS - 1)]
        for name in layer_names(biology):
            change = fed * feed[name] + from_below * lower[name] + from_above * upper[name] - leaving * layer[name]
            if not first:
                change -= earlier[index][name]
            if name == "tss":
                change += settled_in
            if name == "tss" and index < LAYERS - 1:
                own, next_down = settling[index], settling[index + 1]
                flux = where(above_feed & (lower.tss <= settler.x_t), own.flux, minimum(own.flux, next_down.flux))
                if first:
                    work.settling[index] = pull = where(own.flux <= _NEARLY_LIMITING * flux, step * own.slope, 0.0)
                    work.settling[LAYERS + index] = 1 / (1 + pull)
                change = (change - flux) * work.settling[LAYERS + index]
                settled_in = flux + work.settling[index] * change
            changes[index][name] = change


@lanewise
def first_stage(biology: Biology, work: Work, last: Index) -> None:
    _stage(biology, work, work.state, work.first, last, first=True)


@lanewise
def second_stage(biology: Biology, work: Work, last: Index) -> None:
    _stage(biology, work, work.trial, work.second, last, first=False)
