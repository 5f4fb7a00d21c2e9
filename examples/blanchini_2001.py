"""Blanchini et al. 2001: the throttle ends deep surge under an adaptive gain, also through a 30 Hz stepper motor."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import surgeline as sl
from surgeline import analysis

filtered = sl.compile(sl.systems.blanchini("cubic", "fixed", lags=False, filtered=True))
point = analysis.equilibrium(filtered, parameters={"surge_law.start": 0, "surge_law.gain": 10})
low, high = 10 * np.array(analysis.margins(point, "surge_law.dp").gain)
print(f"With a 5 Hz filter, the two-state loop on the cubic is stable for gains from {low:.2f} to {high:.1f}.")

figure, (flow, valve, gain) = plt.subplots(3, figsize=(9, 6.5), sharex=True, layout="constrained")
for law, label in {"adaptive": "Continuous", "digital": "30 Hz, filtered, stepper motor"}.items():
    result = sl.compile(sl.systems.blanchini("abrupt", law)).simulate(np.linspace(80, 130, 2001))
    flow.plot(result.t, result["duct.m_flow"], label=label)
    valve.plot(result.t, 90 * result["throttle.opening"])
    gain.plot(result.t, result["surge_law.gain"])
flow.set(ylabel="Flow coefficient")
flow.legend()
valve.set(ylabel="Throttle angle [°]")
gain.set(ylabel="Gain, K", xlabel="Time, τ (control starts at 100)")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/blanchini_2001.png")
