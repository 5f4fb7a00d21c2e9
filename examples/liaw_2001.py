"""Liaw and Huang 2001: opening the throttle does not end a stall, but sliding-mode control does, on a wrong curve."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import surgeline as sl
from surgeline import analysis

WAVE = "compressor.amplitude[0]"
model = sl.compile(sl.systems.liaw("perturbed"))
clear = analysis.equilibrium(model, guess={WAVE: 0})
diagram = analysis.continuation(clear, "throttle.gain", (1.1, 1.55), within={WAVE: (0, 10)})
for found in diagram.bifurcations:
    print(f"A {found.kind} point lies at a throttle gain of {found.value:.4f}.")
stalled = analysis.equilibrium(model, parameters={"throttle.gain": 1.22}, guess={WAVE: 6, "duct.m_flow": 1.3})

figure, (branches, runs) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for branch in diagram.branches:
    branches.plot(branch["throttle.gain"], branch[WAVE], ":", color="tab:blue")
    branches.plot(branch["throttle.gain"], np.where(branch.stable, branch[WAVE], np.nan), color="tab:blue")
branches.set(title="Equilibria (dotted: unstable)", xlabel="Throttle gain", ylabel="Stall amplitude, A")

controlled = sl.compile(sl.systems.liaw("perturbed", layer="continuous"))
start = {name: stalled[name] for name in (WAVE, "duct.m_flow", "plenum.p")}
for label, plant in {"Throttle alone": model, "With sliding-mode control": controlled}.items():
    result = plant.simulate(25, initial=start)
    runs.plot(result.t, result[WAVE], label=label)
runs.set(title="In stall, the throttle opens from 1.22 to 1.3", xlabel="Time")
runs.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/liaw_2001.png")
