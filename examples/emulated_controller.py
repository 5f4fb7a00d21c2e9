"""An emulated Cortex-M4 brings a simulated compressor out of surge.

The adaptive high-gain law of Blanchini et al. is exported in float32, built with arm-none-eabi-gcc, and run on QEMU.
Each period the simulation sends it the measured drop, and holds the throttle command that comes back. The same run
with the exported code as a component of the plant, compiled for this machine, is drawn over it.
"""

import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import surgeline as sl
from surgeline.systems import blanchini

sys.path.insert(0, str(Path(__file__).parent))
import cortex_m4

if cortex_m4.MISSING:
    print(f"Skipped: this example needs {' and '.join(cortex_m4.MISSING)}.")
    sys.exit()

PERIOD, START = 0.1, 100
times = np.arange(2000) * PERIOD
folder = Path("out/emulated_controller")

plant = blanchini(law="adaptive")
exported = sl.export_c(plant, folder, part="surge_law", period=PERIOD, precision="float32", main=True)
emulator = cortex_m4.build(folder / "surge_law.elf", folder / "surge_law.c", folder / "main.c")

plant.surge_law = exported.component()
on_host = sl.compile(plant).simulate(times, solver="auto")

# Without a law the throttle's opening is an input. The valve's actuator is added back.
rig = blanchini()
rig.actuator = blanchini(law="adaptive").actuator
rig.actuator.u = steady = 20 / 90
rig.connect("actuator.y", "throttle.opening")
model = sl.compile(rig)

rows = []
with subprocess.Popen(emulator, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1) as board:
    result = model.simulate([0.0], solver="auto")
    for now in times:
        reading = {"steady_opening": steady, "dp": result["duct.dp"][-1], "disturbance": 0}
        print(*(reading[name] for name in exported.inputs), file=board.stdin)
        status, opening = map(float, board.stdout.readline().split())
        assert status == 0
        rows.append((result["duct.m_flow"][-1], opening))
        result = model.simulate([now + PERIOD], initial=result, inputs={"actuator.u": opening}, solver="auto")
flow, opening = np.array(rows).T

before, after = np.ptp(flow[(times > START / 2) & (times < START)]), np.ptp(flow[times > 190])
print(f"The flow swings by {before:.3f} in surge, and by {after:.5f} at the end.")
print(f"It differs from the run on the host by {np.abs(flow - on_host['duct.m_flow']).max():.1e} at most.")
assert after < 0.02 * before

figure, (upper, lower) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
for axes, values, name, label in (
    (upper, flow, "duct.m_flow", "Flow coefficient"),
    (lower, opening, "surge_law.opening", "Throttle command"),
):
    axes.plot(times, values, label="Cortex-M4 on QEMU")
    axes.plot(times, on_host[name], "--", linewidth=1, label="Software in the loop")
    axes.axvline(START, color="grey", linewidth=0.8)
    axes.set_ylabel(label)
upper.set_title("The law starts at the grey line")
upper.legend(loc="upper right")
lower.set_xlabel("Time, in radians of the Helmholtz frequency")
figure.savefig("out/emulated_controller.png", dpi=130)
