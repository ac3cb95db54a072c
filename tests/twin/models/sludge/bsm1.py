"""Benchmark Simulation Model No. 1, as the IWA Task Group on Benchmarking distributes it (Jeppsson 2009)."""

from dataclasses import replace

import numpy as np

from twin.models.sludge.asm1 import ASM1
from twin.models.sludge.layout import ByKla, Layout, Takacs
from twin.models.sludge.simulation import Drivers, Members

LAYOUT = Layout((ByKla(),) * 5, recycles=((4, 0),), return_to=0, settler=Takacs(), waste_from_tank=None)
PLANT = Members(np.array([[1000.0], [1000], [1333], [1333], [1333]]))
INFLUENT = np.array([30, 69.5, 51.2, 202.32, 28.17, 0, 0, 0, 0, 31.56, 6.95, 10.59, 7])
CONSTANT = Drivers(
    interval=1 / 96,
    flow=np.array([[18446.0]]),
    influent=INFLUENT[None, :, None],
    feed=np.array([1.0, 0, 0, 0, 0]),
    recycles=np.array([[[55338.0]]]),
    return_flow=np.array([[18446.0]]),
    waste_flow=np.array([[385.0]]),
    temperature=np.array([[15.0]]),
    aeration=np.array([0.0, 0, 240, 240, 84])[None, :, None],
)

# The five tanks, then the effluent.
STEADY = {
    "S_I": [30, 30, 30, 30, 30, 30],
    "S_S": [2.8082, 1.4588, 1.1495, 0.99532, 0.88949, 0.88949],
    "X_I": [1149.1252, 1149.1252, 1149.1252, 1149.1252, 1149.1252, 4.3918],
    "X_S": [82.1349, 76.3862, 64.8549, 55.6940, 49.3056, 0.18844],
    "X_BH": [2551.7658, 2553.3851, 2557.1314, 2559.18, 2559.3437, 9.7815],
    "X_BA": [148.3894, 148.3091, 148.9413, 149.5271, 149.7971, 0.57251],
    "X_P": [448.8519, 449.5227, 450.4184, 451.3147, 452.2111, 1.7283],
    "S_O": [0.0042984, 6.3132e-05, 1.7184, 2.4289, 0.49094, 0.49094],
    "S_NO": [5.3699, 3.6620, 6.5409, 9.2990, 10.4152, 10.4152],
    "S_NH": [7.9179, 8.3444, 5.5479, 2.9674, 1.7333, 1.7333],
    "S_ND": [1.2166, 0.88206, 0.82889, 0.76679, 0.68828, 0.68828],
    "X_ND": [5.2849, 5.0291, 4.3924, 3.8790, 3.5272, 0.01348],
    "S_ALK": [4.9277, 5.0802, 4.6748, 4.2935, 4.1256, 4.1256],
}
STEADY_LAYERS = [12.4969, 18.1132, 29.5402, 68.9781, *[356.0747] * 5, 6393.9844]


def weather(folder, *names):
    """Drivers for the benchmark's influent files, one after the other."""
    table = np.vstack([np.loadtxt(folder / f"{name}influent.ascii") for name in names])
    influent = np.zeros((len(table), len(ASM1.states), 1))
    for column, state in enumerate(("S_S", "X_BH", "X_S", "X_I", "S_NH", "S_I", "S_ND", "X_ND"), start=1):
        influent[:, ASM1.states.index(state), 0] = table[:, column]
    influent[:, ASM1.states.index("S_ALK")] = 7
    return replace(CONSTANT, flow=table[:, 9:], influent=influent)
