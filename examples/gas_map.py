"""Writes out/gas_map.csv: the made-up map of a natural-gas compressor that the process examples use.

Head follows the fan laws, with one curve of head against flow for all speeds. As in real machines, the range from
surge to choke narrows as the speed rises.
"""

from pathlib import Path

import numpy as np

SPEED, FLOW, HEAD, EFFICIENCY = 12000, 5000, 100, 0.82  # The design point: rpm, m^3/h, kJ/kg.

rows = ["speed [rpm],flow [m^3/h],head [kJ/kg],efficiency"]
for n in (0.6, 0.7, 0.8, 0.9, 1.0, 1.05):
    for q in np.linspace(0.6 + 0.12 * n, 1.45 - 0.2 * n, 7):
        head = HEAD * n**2 * (1.15 - 0.15 * ((q - 0.6) / 0.4) ** 2)
        efficiency = EFFICIENCY * (1 - (q - 1) ** 2)
        rows.append(f"{SPEED * n:.0f},{FLOW * n * q:.0f},{head:.2f},{efficiency:.4f}")

Path("out").mkdir(exist_ok=True)
Path("out/gas_map.csv").write_text("\n".join(rows) + "\n")
