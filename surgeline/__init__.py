"""Model, simulate, control and identify compression systems."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from surgeline.errors import SurgelineError, SurgelineWarning
from surgeline.modeling import (
    Component,
    Discrete,
    Flow,
    Input,
    Output,
    Parameter,
    Port,
    Potential,
    Sampled,
    Samples,
    Stream,
    System,
    Variable,
    delay,
    der,
    every,
    expect,
    in_stream,
    initially,
    no_event,
    prefer,
    require,
    time,
    when,
)

if TYPE_CHECKING:
    from surgeline.export.embedded.export_c import export_c
    from surgeline.export.fmu.export_fmu import export_fmu
    from surgeline.files.maps import read_map
    from surgeline.files.measurements import read_measurements
    from surgeline.files.plants.reader import load
    from surgeline.files.results import load_result
    from surgeline.files.saving import save
    from surgeline.identification import Experiment, Fit, OperatingPoints, Unknown, fit, sensitivities
    from surgeline.simulation.casadi_plant import CasadiPlant
    from surgeline.simulation.model import Model, compile
    from surgeline.simulation.result import Result
    from surgeline.simulation.stepping.stepped_run import SteppedRun
    from surgeline.simulation.sweep.designs import grid, random_sample
    from surgeline.simulation.sweep.result import Sweep
    from surgeline.studies.study import Study, study

__version__ = "0.2.0"

# These load when first used, which keeps `import surgeline` down to CasADi and NumPy.
_LAZY = {
    "Experiment": "identification",
    "Fit": "identification",
    "OperatingPoints": "identification",
    "Unknown": "identification",
    "fit": "identification",
    "sensitivities": "identification",
    "CasadiPlant": "simulation.casadi_plant",
    "Model": "simulation.model",
    "Result": "simulation.result",
    "SteppedRun": "simulation.stepping.stepped_run",
    "Sweep": "simulation.sweep.result",
    "compile": "simulation.model",
    "export_c": "export.embedded.export_c",
    "export_fmu": "export.fmu.export_fmu",
    "load": "files.plants.reader",
    "load_result": "files.results",
    "save": "files.saving",
    "grid": "simulation.sweep.designs",
    "random_sample": "simulation.sweep.designs",
    "read_map": "files.maps",
    "read_measurements": "files.measurements",
    "Study": "studies.study",
    "study": "studies.study",
}
_SUBPACKAGES = ("analysis", "components", "control", "gases", "identification", "maps", "plots", "systems")

__all__ = [
    "CasadiPlant",
    "Component",
    "Discrete",
    "Experiment",
    "Fit",
    "Flow",
    "Input",
    "Model",
    "OperatingPoints",
    "Output",
    "Parameter",
    "Port",
    "Potential",
    "Result",
    "Sampled",
    "Samples",
    "SteppedRun",
    "Stream",
    "Study",
    "SurgelineError",
    "SurgelineWarning",
    "Sweep",
    "System",
    "Unknown",
    "Variable",
    "compile",
    "delay",
    "der",
    "every",
    "expect",
    "export_c",
    "export_fmu",
    "fit",
    "grid",
    "in_stream",
    "initially",
    "load",
    "load_result",
    "no_event",
    "prefer",
    "random_sample",
    "read_map",
    "read_measurements",
    "require",
    "save",
    "sensitivities",
    "study",
    "time",
    "when",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"surgeline.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'surgeline' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"surgeline.{_LAZY[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]


def _notebook_form(form: str) -> Any:
    return lambda component: importlib.import_module("surgeline.reports.notebook").display(component, form)


# Attached from here, because the modelling language must not depend on what draws it.
for _form in ("html", "svg", "latex"):
    setattr(Component, f"_repr_{_form}_", _notebook_form(_form))
