"""How much measurement delay each of Grong's surge laws tolerates, with and without an observer.

Without an observer the delay is on the flow meter. An observer reads no flow, so then it is on the pressures.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D

import surgeline as sl
from surgeline import analysis

LAWS = {"valve": "Close-coupled valve", "speed": "Speed (ideal drive)", "torque": "Drive torque"}
SENSORS = {
    None: ("Flow meter", {"linestyle": "-"}),
    "reduced": ("Reduced-order observer", {"linestyle": "", "marker": "o", "fillstyle": "none"}),
    "full": ("Full-order observer", {"linestyle": "--"}),
}
THESIS = 7e-4

# For each throttle, the speed that holds the plenum at 1.37 bar.
fixed = sl.compile(sl.systems.grong())
throttles = THESIS + 5e-6 * np.arange(-8, 6)
designs = [
    analysis.trim(fixed, {"plenum.p": 1.37e5}, "speed_setpoint", parameters={"throttle.gain": k}) for k in throttles
]
distance = np.array([-100 * design["compressor.surge_margin"] for design in designs])

figure, axes = plt.subplots(figsize=(8, 5), layout="constrained")
for colour, (law, name) in enumerate(LAWS.items()):
    for observer, (sensor, style) in SENSORS.items():
        model = sl.compile(sl.systems.grong(law, observer, delayed=True))
        delays = []
        for design in designs:
            values = {key: design[key] for key in ("throttle.gain", "speed_setpoint")}
            point = analysis.equilibrium(model, parameters={**values, "delay.delay_time": 0})
            delays.append(1000 * analysis.margins(point, "delay.u").delay)
        axes.plot(distance, delays, color=f"C{colour}", **style)
        print(f"{name:20} {sensor:23} {np.interp(THESIS, throttles, delays):.2f} ms")

thesis = axes.axvline(
    np.interp(THESIS, throttles, distance), color="grey", linestyle=":", label="The thesis's throttle"
)
keys = [Line2D([], [], color=f"C{colour}", linewidth=4, label=name) for colour, name in enumerate(LAWS.values())]
keys += [Line2D([], [], color="black", label=sensor, **style) for sensor, style in SENSORS.values()]
axes.legend(handles=[*keys, thesis])
axes.set(xlabel="Throttle's flow left of the surge line, without a valve [%]", ylabel="Longest stable delay [ms]")
axes.set(xlim=0, ylim=0, title="A curve ends where its loop is unstable even without delay")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/delay_tolerance.png")
