"""Chapter 1 of Neumann (2007): its plant files as the manual shows them, and its model written out plainly."""

import math
import re
from pathlib import Path

MANUAL = (Path(__file__).parents[1] / "docs/how-to/risk.md").read_text(encoding="utf-8")


def plant_files():
    files = {"a": re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]}
    for name, key, value in re.findall(r"\| `(\w)\.toml` \|[^|]*\| `(\w+) = (.*)` \|", MANUAL):
        files[name] = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", files["a"])
    return files


def plain_year(hourly_rain, volume, hectares, storage_minutes, initial_loss, dry_flow, onflow_factor):
    """The spills and their m3, from one linear reservoir in steps of 5 minutes. ``dry_flow`` is in L/s."""
    wetted = reservoir = tank = spilled = 0.0
    spills, last, counted = 0, -10_000, 0
    dry, drained = dry_flow * 0.3, 1 - math.exp(-5 / storage_minutes)
    for step in range(12 * len(hourly_rain)):
        rain = hourly_rain[step // 12] / 12
        wetted = wetted + rain if rain > 0 else max(wetted - 4 / 288, 0.0)
        reservoir += 10 * hectares * max(wetted - initial_loss, 0.0)
        wetted = min(wetted, initial_loss)
        inflow, reservoir = dry + drained * reservoir, (1 - drained) * reservoir
        if inflow > onflow_factor * dry:
            tank += inflow - onflow_factor * dry
        elif inflow < 1.5 * dry:
            tank = max(tank - 0.5 * dry, 0.0)
        if tank > volume:
            if step - last > 72:
                spills, counted = spills + 1, step
            while step - counted >= 288:
                spills, counted = spills + 1, counted + 288
            spilled, tank, last = spilled + tank - volume, volume, step
    return spills, spilled
