"""`surgeline check`: what a plant file compiles to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from surgeline.cli import options
from surgeline.cli.annotated_commands import Option
from surgeline.cli.printing import say, say_table
from surgeline.errors import SurgelineError, listing, warn
from surgeline.formatting.display_units import DisplayUnits
from surgeline.simulation.model import plant_of

if TYPE_CHECKING:
    from surgeline.cli.job import Job
    from surgeline.compiler.dae import Dae, Quantity
    from surgeline.simulation.result import Result


def command(
    plant: options.PlantFile,
    values: options.Set = None,
    initial: options.Initial = None,
    components: options.Components = None,
    parameters: Annotated[bool, Option("--parameters", help="List every parameter with its value.")] = False,
    equations: Annotated[bool, Option("--equations", help="List the equations as written.")] = False,
    solved: Annotated[bool, Option("--solved", help="List the equations that the solver is given.")] = False,
    latex: Annotated[bool, Option("--latex", help="Print only the equations, as LaTeX.")] = False,
    units: options.Units = "metric",
) -> None:
    """Show a plant's states, loops and unused parts.

    Compiles the plant and finds its start, without running it. The status is 1 if either fails. A steady start that is
    unstable, left of a surge line or delivers nothing gives a warning.
    """
    from surgeline.cli.job import load_job

    job = load_job(plant, components=components, values=values, initial=initial)
    if latex:
        return say(job.model.equations(solved).latex())
    start = None
    failure = None
    given = plant_of(job.model).values(job.parameters, None)
    if all(default is not None or name in given for name, default in job.model.inputs.items()):
        try:
            start = job.model.simulate([0.0], parameters=job.parameters, initial=job.initial)
        except SurgelineError as error:
            failure = error
    shown = _suited(DisplayUnits(units), plant_of(job.model).dae, start, given)
    _say_unknowns(job, start, given, shown)
    if start:
        _say_start(job, start, shown)
    _say_structure(job)
    if parameters:
        say("Parameters")
        quantities = plant_of(job.model).dae.parameters
        say_table(_row(q, given.get(q.name, q.default), shown) for q in quantities)
    for wanted, heading, form in ((equations, "Equations", False), (solved, "Solved equations", True)):
        if wanted:
            say(f"\n{heading}\n{job.model.equations(form)}")
    if failure:
        raise failure
    return None


def _suited(units: DisplayUnits, dae: Dae, start: Result | None, given: dict) -> DisplayUnits:
    """These units, or plain SI if the plant is dimensionless or has no pressure."""
    pressures = [given.get(q.name, q.default) for q in dae.inputs if q.unit == "Pa"]
    if start:
        pressures += [float(start[q.name][0]) for q in dae.states if q.unit == "Pa"]
    return units.suited_to(max((abs(p) for p in pressures if isinstance(p, float)), default=0.0))


def _row(quantity: Quantity, value: object, units: DisplayUnits) -> tuple[object, ...]:
    if not isinstance(value, float):
        return quantity.name, value, quantity.unit, quantity.description
    unit = units.of(quantity.unit, quantity.difference)
    return quantity.name, unit.convert(value), unit.label, quantity.description


def _say_unknowns(job: Job, start: Result | None, given: dict, units: DisplayUnits) -> None:
    dae = plant_of(job.model).dae
    say(f"{job.path} compiles to {'a DAE' if dae.algebraics else 'an ODE'}.")
    groups = {"States": dae.states, "Algebraic unknowns": dae.algebraics, "Discrete variables": dae.named_discretes}
    for heading, quantities in groups.items():
        say(f"{heading}: {len(quantities) or 'none'}{', with their start values' if quantities and start else ''}")
        say_table(_row(q, float(start[q.name][0]) if start else "", units) for q in quantities)
    say(f"Unconnected inputs: {len(dae.inputs) or 'none'}")
    values = [given.get(q.name, "needs a value" if q.default is None else q.default) for q in dae.inputs]
    say_table(_row(q, value, units) for q, value in zip(dae.inputs, values, strict=True))


def _say_start(job: Job, start: Result, units: DisplayUnits) -> None:
    from surgeline.analysis.compressor.account import account_of
    from surgeline.analysis.steady_states.start_review import review_start
    from surgeline.plots.labels import units_for
    from surgeline.reports.key_figures import point_text

    account = account_of(job.plant, job.model, start)
    if account.machines:
        units = units_for(account, units)
        say("Start")
        say_table((machine.name, point_text(machine.start, units)) for machine in account.machines)
    for text in review_start(job.plant, job.model, {"parameters": job.parameters, "initial": job.initial}):
        warn(text)


def _say_structure(job: Job) -> None:
    from surgeline.compiler.front.unused import unused_parts

    dae = plant_of(job.model).dae
    say(f"Algebraic loops: {len(dae.loops) or 'none'}")
    for origins, unknowns in dae.loops:
        how = f"iterated on {listing(unknowns)}" if unknowns else "linear, solved in closed form"
        say(f"  {len(origins)} equation(s) of {listing(origin.component for origin in origins)}: {how}")
    places = {
        "Events": [event.origin for event in dae.events if (event.logged or event.periodic) and not event.check],
        "Checks": [event.origin for event in dae.events if event.check],
        "Preferences": [preference.origin for preference in dae.preferences],
        "Delays": [delay.origin for delay in dae.delays],
    }
    for heading, written in places.items():
        if written:
            say(f"{heading}: {len(written)}, in {listing(origin.component for origin in written)}")
    unused = unused_parts(job.plant, plant_of(job.model).written, job.settings.get("outputs", ()))
    say(f"Unused parts: {len(unused) or 'none'}")
    say_table(unused.items())
