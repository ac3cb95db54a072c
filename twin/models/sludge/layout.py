"""How a plant is built: its tanks in series, their aeration, the recycles and the settler. Tanks count from 0."""

from __future__ import annotations

from dataclasses import dataclass

LAYERS = 10


@dataclass(frozen=True)
class ByKla:
    """The driver is KLa (1/d) at the water's temperature; 0 is an unaerated tank."""


@dataclass(frozen=True)
class ByOxygen:
    """The driver is the dissolved oxygen (g/m3) to hold, with a KLa between 0 and ``max_kla`` (1/d)."""

    max_kla: float

    def __post_init__(self) -> None:
        if not self.max_kla >= 0:
            raise ValueError(f"max_kla must not be negative, but is {self.max_kla}.")


@dataclass(frozen=True)
class ByAmmonia:
    """The driver is the set point (g N/m3) of a PI controller that sets the dissolved oxygen to hold.

    ``gain`` is in g O2/g N, ``integral_time`` in days, the oxygen limits in g/m3 and ``max_kla`` in 1/d.
    """

    sensor_tank: int
    gain: float
    integral_time: float
    lowest_do: float
    highest_do: float
    max_kla: float

    def __post_init__(self) -> None:
        if not (
            self.integral_time > 0 and self.gain >= 0 and self.max_kla >= 0 and 0 <= self.lowest_do <= self.highest_do
        ):
            raise ValueError("A controller needs integral_time > 0, lowest_do <= highest_do and no negative setting.")


@dataclass(frozen=True)
class Takacs:
    """Ten layers with the settling velocity of Takács, Patry and Nolasco (1991); the defaults are the benchmark's.

    ``feed_layer`` counts from 1 at the top.
    """

    area: float = 1500.0  # m2
    height: float = 4.0  # m
    feed_layer: int = 5
    v0: float = 474.0  # m/d, the maximum Vesilind settling velocity
    v0_max: float = 250.0  # m/d, the maximum practical settling velocity
    r_h: float = 0.000576  # m3/g, for hindered settling
    r_p: float = 0.00286  # m3/g, for flocculent settling at low concentrations
    f_ns: float = 0.00228  # the share of the feed's solids that does not settle
    x_t: float = 3000.0  # g/m3, the threshold above which a layer above the feed limits the flux into it

    def __post_init__(self) -> None:
        if not (self.area > 0 and self.height > 0 and 1 <= self.feed_layer <= LAYERS):
            raise ValueError(f"A settler needs a positive area and height, and a feed layer from 1 to {LAYERS}.")


@dataclass(frozen=True)
class IdealSettler:
    """A settler without volume. The effluent's solids are ``escaping`` times as concentrated as the feed's.

    The default gives the benchmark's 12.5 g/m3 from 3270 g/m3.
    """

    escaping: float = 0.0038

    def __post_init__(self) -> None:
        if not 0 <= self.escaping <= 1:
            raise ValueError(f"The share of solids that escapes must be from 0 to 1, not {self.escaping}.")


@dataclass(frozen=True)
class Layout:
    """``aeration`` has one entry for each tank. ``recycles`` are pairs of tanks (from, to).

    Return sludge goes to the tank ``return_to``. Sludge is wasted from the underflow unless ``waste_from_tank`` is set.
    """

    aeration: tuple[ByKla | ByOxygen | ByAmmonia, ...]
    recycles: tuple[tuple[int, int], ...] = ()
    return_to: int = 0
    settler: Takacs | IdealSettler = Takacs()
    waste_from_tank: int | None = None

    def __post_init__(self) -> None:
        sensors = [control.sensor_tank for control in self.aeration if isinstance(control, ByAmmonia)]
        ends = [tank for recycle in self.recycles for tank in recycle]
        for tank in (self.return_to, self.waste_from_tank or 0, *sensors, *ends):
            if not 0 <= tank < self.tanks:
                raise ValueError(f"There is no tank {tank}: the layout has {self.tanks}, counted from 0.")
        if any(source == target for source, target in self.recycles):
            raise ValueError("A recycle must lead to another tank.")

    @property
    def tanks(self) -> int:
        return len(self.aeration)
