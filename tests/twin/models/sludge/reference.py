"""The same plant written out as plain balances, for scipy's stiff solver. It shares no equation with the kernel."""

import numpy as np
from scipy.integrate import solve_ivp

from twin.models.sludge.layout import ByKla, ByOxygen, Takacs

SOLUBLE = [0, 1, 7, 8, 9, 10, 12]
PARTICULATE = [2, 3, 4, 5, 6, 11]


def conversion(tanks, temperature):
    """ASM1 with the benchmark's parameters, for concentrations [tanks, states]."""
    _, ss, _, xs, xbh, xba, _, so, sno, snh, snd, xnd, salk = np.maximum(tanks, 0).T
    warm = np.array([4, 0.3, 0.5, 0.05, 3, 0.05])
    cold = np.array([3, 0.2, 0.3, 0.03, 2.5, 0.04])
    mu_h, b_h, mu_a, b_a, k_h, k_a = warm * (warm / cold) ** ((temperature - 15) / 5)
    oxic = so / (0.2 + so)
    anoxic = 0.2 / (0.2 + so) * sno / (0.5 + sno)
    buffer = np.minimum(salk / 0.2, 1)
    growth = mu_h * ss / (10 + ss) * xbh * np.minimum(snh / 0.01, 1) * buffer
    r1 = growth * oxic
    r2 = growth * 0.8 * anoxic
    r3 = mu_a * snh / (1 + snh) * so / (0.4 + so) * xba * buffer
    r4 = b_h * xbh
    r5 = b_a * xba
    r6 = k_a * snd * xbh
    r7 = k_h * (xs / xbh) / (0.1 + xs / xbh) * (oxic + 0.8 * anoxic) * xbh
    r8 = r7 * xnd / xs
    nitrate = r3 / 0.24 - 0.33 / (2.86 * 0.67) * r2
    ammonium = r6 - 0.08 * (r1 + r2 + r3) - r3 / 0.24
    columns = [
        *(0 * ss, r7 - (r1 + r2) / 0.67, 0 * ss, 0.92 * (r4 + r5) - r7, r1 + r2 - r4, r3 - r5, 0.08 * (r4 + r5)),
        *(-0.33 / 0.67 * r1 - 4.33 / 0.24 * r3, nitrate, ammonium, r8 - r6, 0.0752 * (r4 + r5) - r8),
        (ammonium - nitrate) / 14,
    ]
    return np.array(columns).T


def settle(settler, layers, feed, up, down):
    """The change of the layers, the effluent and the underflow."""
    inlet = settler.feed_layer - 1
    solids = 0.75 * feed[2:7].sum()
    excess = layers[:, 0] - settler.f_ns * solids
    velocity = np.clip(settler.v0 * (np.exp(-settler.r_h * excess) - np.exp(-settler.r_p * excess)), 0, settler.v0_max)
    gravity = velocity * layers[:, 0]
    clear = (np.arange(9) < inlet) & (layers[1:, 0] <= settler.x_t)
    flux = np.vstack([-up * layers[: inlet + 1], down * layers[inlet:]]) / settler.area
    flux[1:-1, 0] += np.where(clear, gravity[:-1], np.minimum(gravity[:-1], gravity[1:]))
    change = flux[:-1] - flux[1:]
    change[inlet] += (up + down) / settler.area * np.array([solids, *feed[SOLUBLE]])
    outlets = np.outer(layers[[0, -1], 0] / solids, feed)
    outlets[:, SOLUBLE] = layers[[0, -1], 1:]
    return change / (settler.height / 10), *outlets


def blow(control, driver, tanks, tank, integral, uptake, saturation):
    """KLa, and the change of the controller's integral."""
    if isinstance(control, ByKla):
        return driver, 0
    if isinstance(control, ByOxygen):
        target = driver
        drift = 0
    else:
        error = tanks[control.sensor_tank, 9] - driver
        wanted = control.gain * error + integral
        target = min(max(wanted, control.lowest_do), control.highest_do)
        drift = (control.gain * error + target - wanted) / control.integral_time
    oxygen = tanks[tank, 7]
    return min(max((uptake + 720 * (target - oxygen)) / (saturation - oxygen), 0), control.max_kla), drift


def balances(values, layout, volumes, feed, now):
    """The change of the state, and the effluent."""
    layers = values[:80].reshape(10, 8)
    rest = values[80:].reshape(-1, 14)
    tanks = rest[:, :13]
    count = layout.tanks
    pipes = np.zeros((count, count))
    wasted = np.zeros(count)
    for (source, target), flow in zip(layout.recycles, now["recycles"], strict=True):
        pipes[target, source] += flow
    if layout.waste_from_tank is not None:
        wasted[layout.waste_from_tank] = now["waste_flow"]
    outside = now["flow"] * feed + now["return_flow"] * (np.arange(count) == layout.return_to)
    onward = np.cumsum(outside + pipes.sum(axis=1) - pipes.sum(axis=0) - wasted)
    pipes += np.diag(onward[:-1], -1)
    up = now["flow"] - now["waste_flow"]
    down = onward[-1] - up
    if isinstance(layout.settler, Takacs):
        settling, effluent, underflow = settle(layout.settler, layers, tanks[-1], up, down)
    else:
        settling = 0 * layers
        effluent = tanks[-1].copy()
        effluent[PARTICULATE] *= layout.settler.escaping
        underflow = (onward[-1] * tanks[-1] - up * effluent) / down
    load = pipes @ tanks + np.outer(now["flow"] * feed, now["influent"])
    load[layout.return_to] += now["return_flow"] * underflow
    change = np.zeros_like(rest)
    change[:, :13] = (load - (outside + pipes.sum(axis=1))[:, None] * tanks) / volumes[:, None]
    change[:, :13] += conversion(tanks, now["temperature"])
    saturation = 372.8 / (31.6 + now["temperature"])
    for tank, (control, driver) in enumerate(zip(layout.aeration, now["aeration"], strict=True)):
        kla, change[tank, 13] = blow(control, driver, tanks, tank, rest[tank, 13], -change[tank, 7], saturation)
        change[tank, 7] += kla * (saturation - tanks[tank, 7])
    return np.concatenate([settling.ravel(), change.ravel()]), effluent


def solve(layout, members, state, drivers):
    """The first member's tanks [T, tanks, states] and effluent [T, states] at the end of each interval."""
    values = state.values[:, 0]
    tanks = []
    effluent = []
    series = {name: array for name, array in vars(drivers).items() if name not in ("interval", "feed")}
    for time in range(len(drivers.flow)):
        now = {name: array[min(time, len(array) - 1), ..., 0] for name, array in series.items()}
        plant = (layout, members.volumes[:, 0], drivers.feed, now)
        values = solve_ivp(
            lambda _, y, plant=plant: balances(y, *plant)[0],
            (0, drivers.interval),
            values,
            method="LSODA",
            rtol=1e-5,
            atol=1e-6,
        ).y[:, -1]
        tanks.append(values[80:].reshape(-1, 14)[:, :13])
        effluent.append(balances(values, *plant)[1])
    return np.array(tanks), np.array(effluent)
