"""Where does an axial compressor stall, where does it surge, and how hard a knock does it take?

Writes out/stall_and_surge.png, for the models of Moore and Greitzer.
"""

from pathlib import Path

import numpy as np

import surgeline as sl
from surgeline import analysis, plots

AMPLITUDE = "compressor.amplitude[0]"

# Rotating stall: between the branch point and the fold, a stalled machine stays stalled.
stalling = sl.compile(sl.systems.moore_greitzer())
point = analysis.equilibrium(stalling, parameters={"B": 0.3, "throttle.gain": 0.63})
diagram = analysis.continuation(point, "throttle.gain", (0.5, 0.7), within={AMPLITUDE: (0, 10)})
for found in diagram.bifurcations:
    print(f"{found.kind:6} at throttle.gain = {found.value:.6f}")
starts = {"duct.m_flow": np.linspace(0.2, 0.7, 41), AMPLITUDE: np.linspace(0, 2, 41)}
region = analysis.region_of_attraction(point, starts, 3000)
print(f"{region.returns.mean():.0%} of the starts come back")

# Surge: a larger plenum, and so a larger B, brings it closer to the peak of the characteristic.
surging = analysis.equilibrium(sl.compile(sl.systems.greitzer()), parameters={"throttle.gain": 0.55})
grid = {"throttle.gain": np.linspace(0.3, 0.7, 25), "B": np.linspace(0.2, 2, 25)}
chart = analysis.stability_chart(surging, grid)
cycle = analysis.limit_cycle(surging)
print(f"Surge has the period {cycle.period:.1f}, and the flow falls to {cycle.min('duct.m_flow'):.3f}")

Path("out").mkdir(exist_ok=True)
plots.save_figure(plots.analysis_figure(diagram, region, chart, cycle), "out/stall_and_surge.png")
