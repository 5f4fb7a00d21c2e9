"""modelDescription.xml, and the buildDescription.xml of FMI 3.0."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from surgeline.errors import SurgelineError
from surgeline.export.fmu.dependencies import Dependencies
from surgeline.export.fmu.variables import FmuRequest, Scalar
from surgeline.modeling import units

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd")
_NOT_XML = re.compile("[^\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]+")
_STRUCTURED = re.compile(r"(der\()?[A-Za-z_]\w*(\.[A-Za-z_]\w*)*(?(1)\))", re.ASCII)


def _add(parent: Element | None, tag: str, **attributes: object) -> Element:
    """Attributes that are None or empty are left out."""
    texts = {name: _text(value) for name, value in attributes.items() if value is not None and value != ""}
    return Element(tag, texts) if parent is None else SubElement(parent, tag, texts)


def _text(value: object) -> str:
    if isinstance(value, float):
        if math.isfinite(value):
            return repr(float(value))
        # CasADi reads the schema's INF as 0. The FMU takes the largest number for infinity again.
        return repr(math.copysign(sys.float_info.max, value))
    return str(value).lower() if isinstance(value, bool) else _NOT_XML.sub(" ", str(value))


def _document(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def model_description(request: FmuRequest, found: Sequence[Scalar], token: str, sources: Sequence[str]) -> str:
    old = request.version == "2.0"
    root = _add(
        None,
        "fmiModelDescription",
        fmiVersion=request.version,
        modelName=request.identifier,
        **{"guid" if old else "instantiationToken": token},
        description=request.description,
        generationTool="surgeline",
        variableNamingConvention="structured" if all(_STRUCTURED.fullmatch(s.name) for s in found) else "flat",
        numberOfEventIndicators=request.indicators.numel() if old and request.model_exchange else None,
    )
    state = "state" if old else "State"
    common = {"modelIdentifier": request.identifier, f"canGetAndSetFMU{state}": True, f"canSerializeFMU{state}": True}
    common |= {"canNotUseMemoryManagementFunctions": True} if old else {}
    # An importer of FMI 2.0 completes its steps unless it is told not to, and one of 3.0 only if it is told to.
    completion = {} if old else {"needsCompletedIntegratorStep": True}
    interfaces = [_add(root, "ModelExchange", **common, **completion)] if request.model_exchange else []
    if request.co_simulation:
        stepping = {"canHandleVariableCommunicationStepSize": True} | ({} if old else {"hasEventMode": True})
        interfaces.append(_add(root, "CoSimulation", **common, **stepping))
    for interface in interfaces if old else ():
        listed = _add(interface, "SourceFiles")
        for name in sources:
            _add(listed, "File", name=name)
    _define_units(root, (scalar.quantity.unit for scalar in found))
    categories = _add(root, "LogCategories")
    for category in ("logStatusError", "logStatusDiscard", "logStatusWarning"):
        _add(categories, "Category", name=category)
    _add(root, "DefaultExperiment", startTime=0.0, stopTime=request.stop, tolerance=request.rtol)
    variables = _add(root, "ModelVariables")
    for reference, scalar in enumerate(found):
        _declare(variables, request, reference, scalar)
    _structure(_add(root, "ModelStructure"), request, found)
    return _document(root)


def _define_units(root: Element, names: Iterable[str]) -> None:
    definitions = _add(root, "UnitDefinitions")
    for name in sorted(set(names) - {""}):
        unit = _add(definitions, "Unit", name=name)
        try:
            powers = dict(units.strictly(name).dimension)
        except SurgelineError:
            continue
        # FMI has no way to state a root, such as that in a throttle's gain.
        if all(power == round(power) for power in powers.values()):
            radians = {"rad": 1} if re.match(r"rad\b", name) else {}
            _add(
                unit,
                "BaseUnit",
                **{base: round(powers[base]) for base in _BASE_UNITS if base in powers},
                **radians,
            )


def _declare(variables: Element, request: FmuRequest, reference: int, scalar: Scalar) -> None:
    old = request.version == "2.0"
    quantity = scalar.quantity
    settable = scalar.setting is not None
    common = {
        "name": scalar.name,
        "valueReference": reference,
        "description": quantity.description,
        "causality": scalar.causality,
        "variability": scalar.variability,
        "initial": "exact" if settable and scalar.causality in ("local", "output") else None,
    }
    typed = {
        "unit": quantity.unit,
        "relativeQuantity": quantity.difference or None,
        "min": 0.0 if quantity.positive and quantity.min is None else quantity.min,
        "max": quantity.max,
        "nominal": scalar.nominal,
        "start": None if scalar.setting is None else request.settings[scalar.setting],
        # FMI 2.0 goes by a variable's place, counted from 1.
        "derivative": None if scalar.derivative_of is None else scalar.derivative_of + old,
        "reinit": True if request.model_exchange and request.dae.updates and _is_state(request, scalar) else None,
    }
    if old:
        _add(_add(variables, "ScalarVariable", **common), "Real", **typed)
    else:
        _add(variables, "Float64", **common, **typed)


def _is_state(request: FmuRequest, scalar: Scalar) -> bool:
    return any(scalar.quantity is state for state in request.dae.states)


def _structure(structure: Element, request: FmuRequest, found: Sequence[Scalar]) -> None:
    outputs = [k for k, scalar in enumerate(found) if scalar.causality == "output"]
    rates = [k for k, scalar in enumerate(found) if scalar.derivative_of is not None]
    states = [scalar.derivative_of for scalar in found if scalar.derivative_of is not None]
    derived = [k for k, scalar in enumerate(found) if scalar.causality == "calculatedParameter"]
    initial = sorted(k for k in {*outputs, *rates, *states, *derived} if found[k].setting is None)
    indicators = [k for k, scalar in enumerate(found) if scalar.indicator]
    dependencies = Dependencies(request, found, sorted({*outputs, *rates, *initial, *indicators}))

    if request.version == "2.0":
        # It goes by a variable's place, counted from 1, and lists no parameters. Without a list an unknown depends on
        # all knowns, so there is one only where it matters most: for an output with no feedthrough.
        for group, references in (("Outputs", outputs), ("Derivatives", rates), ("InitialUnknowns", initial)):
            parent = _add(structure, group) if references else structure
            for k in references:
                entry = _add(parent, "Unknown", index=k + 1)
                if group == "Outputs" and (needed := dependencies.states_alone(k)) is not None:
                    entry.set("dependencies", " ".join(str(state + 1) for state in needed))
        return

    # The standard lets a list be left out, but CasADi's importer does not.
    for tag, references, knowns_of in (
        ("Output", outputs, dependencies.while_running),
        ("ContinuousStateDerivative", rates, dependencies.while_running),
        ("InitialUnknown", initial, dependencies.at_start),
        ("EventIndicator", indicators, dependencies.while_running),
    ):
        for k in references:
            _add(structure, tag, valueReference=k).set("dependencies", " ".join(map(str, knowns_of(k))))


def build_description(identifier: str, sources: Sequence[str]) -> str:
    root = _add(None, "fmiBuildDescription", fmiVersion="3.0")
    files = _add(_add(root, "BuildConfiguration", modelIdentifier=identifier), "SourceFileSet", language="C99")
    for name in sources:
        _add(files, "SourceFile", name=name)
    return _document(root)
