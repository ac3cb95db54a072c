"""The secondary settler's equations, for each stage of a time step (see ``scheme``).

The layered settler is that of Takács, Patry and Nolasco (1991), Water Research 25. As in the benchmark, a layer holds
the solubles and the total suspended solids, and solids leave with the composition of the feed.
"""

from __future__ import annotations

from dataclasses import dataclass

from twin.models.sludge.biology import Biology
from twin.models.sludge.lanes import Index, Lane, Number, Record, Rows, clip, exp, lanewise, maximum, minimum, where
from twin.models.sludge.layout import LAYERS
from twin.models.sludge.scheme import implicit_step
from twin.models.sludge.workspace import PLANT_FORCING, SETTLER, Work, layer_names, layers_of, tank_of

# The settling flux between two layers is the lesser of their own fluxes, and the two are often equal. The upper layer's
# flux is stepped implicitly as long as it is within this multiple of the lesser. An assumption, which affects only the
# approximate Jacobian.
_NEARLY_LIMITING = 1.1


def _solids(biology: Biology, tank: Record) -> Number:
    return sum((weight * tank[state] for state, weight in biology.composites["tss"].items()), -0.0)


def _feed(biology: Biology, tank: Record) -> dict[str, Lane]:
    return {"tss": _solids(biology, tank)} | {state: tank[state] for state in biology.solubles}


def layered_outlet(biology: Biology, feed: Record, layer: Record) -> dict[str, Lane]:
    """The concentrations that leave a layer: the effluent from the top one, and the underflow from the bottom one."""
    ratio = layer.tss / maximum(1e-12, _solids(biology, feed))
    return {state: layer[state] if state in biology.solubles else ratio * feed[state] for state in biology.states}


def ideal_outlet(biology: Biology, feed: Record, ratio: Lane) -> dict[str, Lane]:
    """The concentrations in an outlet whose solids are ``ratio`` times as concentrated as the feed's."""
    return {state: feed[state] if state in biology.solubles else ratio * feed[state] for state in biology.states}


def _add_return_sludge(biology: Biology, work: Work, underflow: dict[str, Lane], change: Record) -> None:
    returned = Record(work.forcing, PLANT_FORCING).returned
    for state in biology.states:
        change[state] += returned * underflow[state]


@lanewise
def return_layered(biology: Biology, work: Work, point: Rows, slope: Rows, last: Index, target: Index) -> None:
    underflow = layered_outlet(biology, tank_of(biology, point, last), layers_of(biology, point)[-1])
    _add_return_sludge(biology, work, underflow, tank_of(biology, slope, target))


@lanewise
def return_ideal(biology: Biology, work: Work, point: Rows, slope: Rows, last: Index, target: Index) -> None:
    underflow = ideal_outlet(biology, tank_of(biology, point, last), Record(work.forcing, PLANT_FORCING).thickening)
    _add_return_sludge(biology, work, underflow, tank_of(biology, slope, target))


@dataclass(frozen=True)
class _Settling:
    flux: Lane  # g/(m3 d) that would settle out of a layer if the next one did not limit it
    slope: Lane  # 1/d, the derivative of that flux with respect to the layer's solids, or 0 if it is negative


def _settling(settler: Record, solids: Lane, unsettleable: Lane) -> _Settling:
    """The settling flux at Takács's double-exponential velocity. ``solids`` and ``unsettleable`` are in g/m3."""
    excess = maximum(0.0, solids - unsettleable)
    hindered = settler.v0 * exp(-settler.r_h * excess)
    flocculent = settler.v0 * exp(-settler.r_p * excess)
    velocity = clip(hindered - flocculent, 0.0, settler.v0_max)
    velocity_slope = where(velocity < settler.v0_max, settler.r_p * flocculent - settler.r_h * hindered, 0.0)
    return _Settling(
        flux=settler.per_layer * velocity * solids,
        slope=settler.per_layer * maximum(0.0, velocity + velocity_slope * solids),
    )


def _stage(biology: Biology, work: Work, point: Rows, slope: Rows, last: Index, first: bool) -> None:
    """Solve for the layers' slopes, from the top down.

    The feed and the settling out of each layer are implicit, and the bulk flows are explicit. The first stage stores
    each layer's implicit coefficient, and the inverse of its diagonal in W, in ``work.settling`` for the second.
    """
    settler = Record(work.settler, SETTLER)
    flows = Record(work.forcing, PLANT_FORCING)
    step = implicit_step(work)
    layers, changes, first_slopes = (layers_of(biology, rows) for rows in (point, slope, work.first))
    feed = _feed(biology, tank_of(biology, point, last))
    feed_change = _feed(biology, tank_of(biology, slope, last))
    settling = [_settling(settler, layer.tss, settler.f_ns * feed["tss"]) for layer in layers]
    feed = {name: value + step * feed_change[name] for name, value in feed.items()}
    rising = flows.rising
    sinking = flows.sinking
    feed_layer = settler.feed_layer
    settled_in: Number = -0.0
    for index, layer in enumerate(layers):
        above_feed = feed_layer > index + 1
        below_feed = feed_layer < index + 1
        # Water rises above the feed layer, and sinks below it.
        from_below = where(above_feed, rising, 0.0)
        from_above = where(below_feed, sinking, 0.0)
        leaving = where(above_feed, rising, where(below_feed, sinking, rising + sinking))
        fed = leaving - from_below - from_above
        upper = layers[max(index - 1, 0)]
        lower = layers[min(index + 1, LAYERS - 1)]
        for name in layer_names(biology):
            change = fed * feed[name] + from_below * lower[name] + from_above * upper[name] - leaving * layer[name]
            if not first:
                change -= first_slopes[index][name]
            if name == "tss":
                change += settled_in
            if name == "tss" and index < LAYERS - 1:
                own = settling[index]
                next_down = settling[index + 1]
                flux = where(above_feed & (lower.tss <= settler.x_t), own.flux, minimum(own.flux, next_down.flux))
                if first:
                    work.settling[index] = coefficient = where(
                        own.flux <= _NEARLY_LIMITING * flux, step * own.slope, 0.0
                    )
                    work.settling[LAYERS + index] = 1 / (1 + coefficient)
                change = (change - flux) * work.settling[LAYERS + index]
                settled_in = flux + work.settling[index] * change
            changes[index][name] = change


@lanewise
def first_stage(biology: Biology, work: Work, last: Index) -> None:
    _stage(biology, work, work.state, work.first, last, first=True)


@lanewise
def second_stage(biology: Biology, work: Work, last: Index) -> None:
    _stage(biology, work, work.trial, work.second, last, first=False)
