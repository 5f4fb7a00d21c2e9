"""Backi, Gravdahl and Skogestad: feedback linearisation with a limited valve. Low gains work and high ones do not."""

from pathlib import Path

import matplotlib.pyplot as plt

import surgeline as sl
from surgeline.analysis import gain_bounds

print(f"The law's gain must be above {gain_bounds.linearising_gain(0.18, 0.25, 0.1, 1.0):.3f}; it is 2.")
model = sl.compile(sl.systems.backi(limits=True, noise=True))

figure, axes = plt.subplots(2, 2, figsize=(10, 5.5), sharex=True, sharey="row", layout="constrained")
for (states, valve), (k1, k2) in zip(axes.T, [(3, 4), (99, 20)], strict=True):
    result = model.simulate(100, parameters={"surge_law.pressure_gain": k1, "surge_law.rate_gain": k2}, solver="auto")
    states.plot(result.t, result["plenum.p"], label="Pressure, ψ")
    states.plot(result.t, result["duct.m_flow"], label="Flow, φ")
    states.set(title=f"K1 = {k1}, K2 = {k2}")
    valve.plot(result.t, result["valve.drop"], color="tab:green")
    valve.set(xlabel="Time, τ (the throttle closes at 10, control starts at 30)")
axes[0, 0].legend()
axes[1, 0].set(ylabel="Drop over the valve")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/backi_2016.png")
