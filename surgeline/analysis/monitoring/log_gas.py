"""A real gas whose ranges cover a log."""

from __future__ import annotations

import math
import warnings

import numpy as np

from surgeline.analysis.monitoring.log import Log
from surgeline.errors import SurgelineError, SurgelineWarning
from surgeline.gases import RealGas
from surgeline.gases.coolprop import DRYING, Composition
from surgeline.maps.from_points import MapCharacteristic
from surgeline.modeling.scope import slots_of

#: Readings further than this factor from their median are left outside the ranges, where their rows get a flag.
#: One wild reading would otherwise spoil the gas for all rows.
WILD_PRESSURE = 4.0
WILD_TEMPERATURE = 1.3
#: The ranges end on multiples of these steps, so that the next log of the machine finds its gas in the cache.
PRESSURE_STEP = 1.1
TEMPERATURE_STEP = 5.0


def gas_for(composition: Composition, log: Log, usable: np.ndarray, characteristic: MapCharacteristic) -> RealGas:
    """The gas from suction to discharge in the usable rows, and at the suction that the map holds for."""
    pressures = _extremes(log, usable, "pressure", WILD_PRESSURE)
    temperatures = _extremes(log, usable, "temperature", WILD_TEMPERATURE)
    slots = slots_of(characteristic)
    for name, values in (("reference_pressure", pressures), ("reference_temperature", temperatures)):
        # The default, a standard day, enters only through the gas's density there, and only if the map has its own.
        if slots[name].given or "reference_density" in slots:
            values.append(slots[name].value)

    levels = np.log(pressures) / math.log(PRESSURE_STEP)
    low, high = (PRESSURE_STEP**level for level in _whole_numbers_around(levels))
    coldest, hottest = (TEMPERATURE_STEP * n for n in _whole_numbers_around(np.divide(temperatures, TEMPERATURE_STEP)))
    try:
        with warnings.catch_warnings():
            # That is said of the suction's temperature at the discharge's pressure. Each row gets its own check.
            warnings.filterwarnings("ignore", "The mixture of .* condenses", SurgelineWarning)
            return RealGas(composition, (low, high), (coldest, hottest))
    except SurgelineError as error:
        raise SurgelineError(
            f"The log needs the gas from {low / 1e5:.4g} to {high / 1e5:.4g} bar and from {coldest:g} to "
            f"{hottest:g} K. {str(error).replace(DRYING, '').strip()} Check the units of the columns. "
            "A vapour that would condense at the suction's temperature and the discharge's pressure must be given as "
            "an ideal gas, with its compressibility."
        ) from None


def _extremes(log: Log, usable: np.ndarray, quantity: str, wild: float) -> list[float]:
    extremes = []
    for side in ("suction", "discharge"):
        values = log.signals[f"{side}_{quantity}"][usable]
        # A median that is one of the readings keeps at least that one.
        usual = np.quantile(values, 0.5, method="lower")
        tame = values[(values > usual / wild) & (values < usual * wild)]
        extremes += [float(tame.min()), float(tame.max())]
    return extremes


def _whole_numbers_around(values: np.ndarray) -> tuple[int, int]:
    return math.floor(values.min()), math.floor(values.max()) + 1
