"""The map and the gas of `surgeline monitor`, from its options or from a plant file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from surgeline.analysis.gas_of_run import gas_of
from surgeline.analysis.monitoring.log import Log
from surgeline.analysis.monitoring.log_gas import gas_for
from surgeline.cli.map_options import MapOptions
from surgeline.cli.monitor.choices import MachineOptions
from surgeline.cli.options import assignments
from surgeline.components import Compressor
from surgeline.errors import SurgelineError, listing, unknown_name
from surgeline.files.maps import read_map
from surgeline.files.plants.reader import read_plant
from surgeline.gases import AIR, Gas, IdealGas
from surgeline.gases.coolprop import Composition, checked_composition
from surgeline.maps.from_points import PARAMETERS, MapCharacteristic
from surgeline.modeling import Component
from surgeline.modeling.dotted_names import parts, slots
from surgeline.modeling.medium import constants_of
from surgeline.modeling.scope import slots_of

#: How to give each of the Parameters that some maps cannot do without.
_NEEDED = {
    "reference_pressure": "the suction pressure that it holds for (--reference-pressure)",
    "reference_temperature": "the suction temperature that it holds for (--reference-temperature)",
    "design_speed": "the speed that it calls 100 % (as in --speed-unit '12000 rpm')",
}


@dataclass(frozen=True)
class LoggedMachine:
    """The compressor whose log is read."""

    characteristic: MapCharacteristic
    #: A composition becomes a gas once the log has shown which ranges it needs.
    gas: Gas | Composition
    #: The files that were read, which no output may replace.
    files: list[Path]

    def gas_for(self, log: Log, usable: np.ndarray) -> Gas:
        return self.gas if isinstance(self.gas, Gas) else gas_for(self.gas, log, usable, self.characteristic)


def read_machine(source: Path, chosen: MachineOptions, map_options: MapOptions) -> LoggedMachine:
    """`source` is a plant file if its name says so, and else a map."""
    if source.suffix.lower() == ".toml":
        if map_options.keywords() or chosen.gas or chosen.reference_temperature or chosen.values:
            raise SurgelineError(f"{source} gives the map and the gas, so it takes neither --gas nor a map's options.")
        return _from_plant(source, chosen)
    if chosen.compressor or chosen.components:
        raise SurgelineError(f"--compressor and --components are for a plant file (.toml), but {source} is a map.")

    gas = _gas(chosen.gas)
    settings: dict[str, Any] = assignments(chosen.values)
    for name in settings.keys() - {*PARAMETERS, "process"}:
        raise unknown_name("setting", name, [*PARAMETERS, "process"], "A map")
    if chosen.reference_temperature:
        settings["reference_temperature"] = chosen.reference_temperature
    characteristic = read_map(source, **(settings | map_options.keywords()))
    if missing := _missing(characteristic):
        raise SurgelineError(f"The map {source} needs {listing(_NEEDED[name] for name in missing)}.")
    return LoggedMachine(characteristic, gas, [source, *map_options.files])


def _missing(characteristic: MapCharacteristic) -> list[str]:
    own = slots_of(characteristic)
    return [name for name in _NEEDED if name in own and own[name].value is None]


def _gas(text: str | None) -> Gas | Composition:
    if not text:
        raise SurgelineError(
            "Name the gas, as in --gas air, --gas nitrogen, --gas 'methane=92, ethane=8' or "
            "--gas 'molar_mass=18 g/mol, kappa=1.3, compressibility=0.95'."
        )
    if text.strip().lower() == "air":
        return AIR
    if "=" not in text:
        return checked_composition(text)
    values: dict[str, Any] = assignments(text.split(","), "--gas")
    constants = constants_of(AIR)
    if values.keys().isdisjoint(constants):
        return checked_composition(values)
    for name in values.keys() - constants.keys():
        raise unknown_name("constant", name, constants, "An ideal gas")
    # Either would otherwise be that of air.
    if not values.keys() >= {"molar_mass", "kappa"}:
        raise SurgelineError("An ideal gas needs both constants, as in --gas 'molar_mass=18 g/mol, kappa=1.3'.")
    return IdealGas(**values)


def _from_plant(path: Path, chosen: MachineOptions) -> LoggedMachine:
    plant, files = read_plant(path, chosen.components or ())
    compressors = {name: part for name, part in parts(plant) if isinstance(part, Compressor)}
    if not compressors:
        raise SurgelineError(f"{path} has no Compressor.")
    if not chosen.compressor and len(compressors) > 1:
        raise SurgelineError(f"{path} has the compressors {listing(compressors)}. Choose one with --compressor.")
    name = chosen.compressor or next(iter(compressors))
    if name not in compressors:
        raise unknown_name("compressor", name, compressors, str(path))
    characteristic = compressors[name].characteristic
    if not isinstance(characteristic, MapCharacteristic):
        raise SurgelineError(f"{path}: {name} has a {type(characteristic).__name__}, but a log is compared with a map.")
    if missing := _missing(characteristic):
        raise SurgelineError(f"{path}: the map of {name} needs a value for {listing(missing)}.")
    _work_out_formulas(characteristic, plant)
    return LoggedMachine(characteristic, gas_of(plant, name, {}), [path, *(chosen.components or ()), *files])


def _work_out_formulas(characteristic: MapCharacteristic, plant: Component) -> None:
    """Turn formulas in the plant's parameters into numbers, since the map leaves the plant for a test stand."""
    known = [slot for _, slot in slots(plant) if isinstance(slot.value, int | float | ca.SX)]
    values = {slot.symbol.element_hash(): slot.value for slot in known}
    for name, slot in slots_of(characteristic).items():
        if not isinstance(formula := slot.value, ca.SX):
            continue
        # Each pass resolves one level of formulas, and only a circle has more levels than there are parameters.
        for _ in values:
            for symbol in ca.symvar(formula):
                formula = ca.substitute(formula, symbol, ca.SX(values.get(symbol.element_hash(), symbol)))
        if ca.symvar(formula):
            raise SurgelineError(f"The map's {name} must be a number, or follow from parameters that have values.")
        slot.value = float(ca.evalf(formula))
