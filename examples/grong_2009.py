"""Grong 2009: left of the surge line, with no control, and with each law fed by an observer instead of a flow meter."""

from pathlib import Path

import matplotlib.pyplot as plt

import surgeline as sl

figure, (surge, held) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

result = sl.compile(sl.systems.grong(observer="full")).simulate(1.0, initial={"observer.flow_estimate": 0})
surge.plot(result.t, result["duct.m_flow"], label="Flow")
surge.plot(result.t, result["observer.flow_estimate"], "--", label="Full-order estimate")
surge.set(title="At a fixed speed", xlabel="Time [s]", ylabel="Mass flow [kg/s]", ylim=(-0.12, 0.35))

for law, label in {"valve": "Close-coupled valve", "speed": "Speed", "torque": "Drive torque"}.items():
    result = sl.compile(sl.systems.grong(law, observer="full")).simulate(0.15)
    error = 1000 * (result["duct.m_flow"] - result["flow_setpoint"])
    held.plot(1000 * result.t, error, label=label)
    print(f"{label}: a flow error of {error[0]:.1f} g/s is {error[-1]:.3f} g/s after 150 ms.")
held.set(title="Under control, on the estimate", xlabel="Time [ms]", ylabel="Flow error [g/s]")

surge.legend(loc="upper center", ncols=2)
held.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/grong_2009.png")
