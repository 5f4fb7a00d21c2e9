"""Writes out/gas_log.csv: a made-up log of the compressor in gas_map.csv, to try `surgeline monitor` on.

    surgeline monitor gas_map.csv gas_log.csv --gas 'molar_mass=18 g/mol, kappa=1.28, compressibility=0.95'

The machine follows the formulas of gas_map.py, but fouls: in 40 days it loses 4 % of its head and 3 points of its
efficiency. Then it is stopped for two days and washed. Every sensor has noise, the flow meter fails three times, and
the discharge thermometer freezes for four days.
"""

from pathlib import Path

import numpy as np

SPEED, FLOW, HEAD, EFFICIENCY = 12000, 5000, 100e3, 0.82  # The design point: rpm, m^3/h, J/kg.
KAPPA, GAS_CONSTANT = 1.28, 0.95 * 8.314462618 / 0.018  # The constant includes the compressibility.
ATMOSPHERE, ZERO_CELSIUS = 1.01325, 273.15
STOP, RESTART = 40, 42  # In days.

hours = np.arange(0, 60 * 24, 6)
day = hours / 24
random = np.random.default_rng(1)


def noise(size):
    return random.normal(0, size, len(day))


n = 0.88 + 0.1 * np.sin(day / 2.1) + noise(0.005)  # Speed over the design speed.
q = 0.96 + 0.12 * np.sin(day / 1.3) + noise(0.01)  # Flow over speed, relative to the design point.
fouling = np.where(day < STOP, day, day - RESTART) / STOP
head = HEAD * n**2 * (1.15 - 0.15 * ((q - 0.6) / 0.4) ** 2) * (1 - 0.04 * fouling)
efficiency = EFFICIENCY * (1 - (q - 1) ** 2) - 0.03 * fouling

suction_pressure = 20 + 0.5 * np.sin(day / 3)
suction_temperature = 300 + 4 * np.sin(2 * np.pi * day + 1)
exponent = (KAPPA - 1) / KAPPA / efficiency
warming = 1 + exponent * head / (GAS_CONSTANT * suction_temperature)

running = (day < STOP) | (day >= RESTART)
columns = {
    "suction pressure [barg]": np.where(running, suction_pressure - ATMOSPHERE, 0) + noise(0.01),
    "suction temperature [degC]": suction_temperature - ZERO_CELSIUS + noise(0.1),
    "discharge pressure [barg]": np.where(running, suction_pressure * warming ** (1 / exponent) - ATMOSPHERE, 0)
    + noise(0.02),
    "discharge temperature [degC]": suction_temperature * np.where(running, warming, 1) - ZERO_CELSIUS + noise(0.1),
    "flow [m3/h]": running * (FLOW * n * q + noise(15)),
    "speed [rpm]": running * SPEED * n,
}
cells = {name: [f"{value:.{0 if abs(value) > 1000 else 2}f}" for value in values] for name, values in columns.items()}
cells["discharge temperature [degC]"][80:96] = [cells["discharge temperature [degC]"][80]] * 16
for row in (30, 31, 200):
    cells["flow [m3/h]"][row] = "Bad"

times = np.datetime_as_string(np.datetime64("2024-03-01T00:00") + hours.astype("timedelta64[h]"))
rows = [["time", *cells], *zip(times, *cells.values(), strict=True)]
Path("out").mkdir(exist_ok=True)
Path("out/gas_log.csv").write_text("".join(",".join(row) + "\n" for row in rows))
