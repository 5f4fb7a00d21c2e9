"""Gravdahl 1998: stall turns into surge as a compressor is run up, and a close-coupled valve clears a steady stall."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import surgeline as sl

run_up = sl.compile(sl.systems.variable_speed(modes=3, state="logarithm")).simulate(1500)
speed = run_up["spool.speed"]

with_valve = sl.compile(sl.systems.moore_greitzer("valve"))
recovery = with_valve.simulate(800, parameters={"B": 0.3, "surge_law.start": 500})
before, after = np.interp([500, 800], recovery.t, recovery["compressor.squared[0]"])
print(f"The valve takes the stall from J = {before:.2f} to {after:.0e}.")

figure, ((flow, point), (modes, stall)) = plt.subplots(2, 2, figsize=(10, 6), sharex="col", layout="constrained")
flow.plot(run_up.t, run_up["duct.m_flow"] / speed, label="Flow, Φ")
flow.plot(run_up.t, run_up["plenum.p"] / speed**2, label="Pressure, Ψ")
flow.plot(run_up.t, speed, label="Speed over its set point")
flow.set(title="Run-up to B = 2.24", ylim=(-0.3, 1.3))
for mode in range(3):
    modes.plot(run_up.t, run_up[f"compressor.squared[{mode}]"], label=f"Mode {mode + 1}")
point.plot(recovery.t, recovery["duct.m_flow"], label="Flow, Φ")
point.plot(recovery.t, recovery["plenum.p"], label="Pressure, Ψ")
point.plot(recovery.t, recovery["valve.drop"], label="Drop over the valve")
point.set(title="B = 0.3, with valve control from ξ = 500")
stall.plot(recovery.t, recovery["compressor.squared[0]"])
for axes in (modes, stall):
    axes.set(xlabel="Time, ξ", ylabel="Stall amplitude squared, J")
flow.legend(loc="upper center", ncols=3, fontsize="small")
modes.legend()
point.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/gravdahl_1998.png")
