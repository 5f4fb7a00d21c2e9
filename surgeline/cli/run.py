"""`surgeline run`: simulate a plant file."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from surgeline.cli import options
from surgeline.cli.annotated_commands import Option
from surgeline.cli.printing import noting_warnings, say, say_table
from surgeline.errors import warn
from surgeline.formatting.display_units import DisplayUnits
from surgeline.simulation.model import plant_of

if TYPE_CHECKING:
    from surgeline.analysis.compressor.account import Account
    from surgeline.cli.job import Job
    from surgeline.simulation.result import Result


def command(
    plant: options.PlantFile,
    values: options.Set = None,
    initial: options.Initial = None,
    stop: options.Stop = None,
    points: Annotated[
        int | None,
        Option(metavar="N", min=2, max=10**8, help="The number of output times, instead of the file's."),
    ] = None,
    solver: options.Solver = None,
    max_step: options.MaxStep = None,
    components: options.Components = None,
    outputs: Annotated[
        list[str] | None,
        Option("--output", metavar="NAME", help="A variable to write and plot, instead of the file's outputs."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the result, in SI (.csv or .npz).")] = None,
    plot: options.Plot = None,
    report: options.Report = None,
    units: options.Units = "metric",
) -> None:
    """Simulate a plant file.

    Prints the start, the key figures and the final operating point. Figures and plots are taken on the solution
    itself, whatever the output times. A run that fails writes nothing.
    """
    from surgeline.cli.job import load_job

    with noting_warnings() as doubts:
        job = load_job(
            plant, components=components, values=values, initial=initial, stop=stop, solver=solver, max_step=max_step
        )
        job.settings |= {key: value for key, value in {"points": points, "outputs": outputs}.items() if value}
        run(job, out, plot, report, units, doubts)


def run(
    job: Job,
    out: Path | None,
    plot: Path | None,
    report: Path | None,
    system: str = "metric",
    doubts: Sequence[str] = (),
) -> None:
    """Simulate, write the files that are asked for, and print the summary. `doubts` go into the report."""
    from surgeline.analysis.compressor.account import account_of, run_account
    from surgeline.analysis.compressor.machine import machines
    from surgeline.analysis.steady_states.start_review import review_start
    from surgeline.atomic import check_targets, write_files
    from surgeline.files.results import result_bytes, result_format
    from surgeline.plots.figures import figure_bytes, figure_format

    units = DisplayUnits(system)
    check_targets([path for path in (out, plot, report) if path], job.sources)
    kinds = {path: kind(path) for path, kind in ((out, result_format), (plot, figure_format)) if path}
    if report:
        from surgeline.reports.basis import input_files
        from surgeline.reports.page import run_page
        from surgeline.reports.run_tables import reported_run

        hashes = input_files(job.sources)
    began = time.perf_counter()
    job.is_shelved = True
    model = job.model
    times = job.times
    names = plant_of(model).dae.checked_names(job.settings.get("outputs") or ())
    compiled = time.perf_counter()
    for text in review_start(job.plant, model, job.keywords):
        warn(text)
    if report:
        reported = reported_run(job.plant, model, times, job.keywords, names)
        account = reported.account
    elif plot or machines(job.plant, model):
        account = run_account(job.plant, model, times, job.keywords, names, with_maps=bool(plot))
    else:
        # Only final values are printed, and they need no following of the run.
        account = account_of(job.plant, model, model.simulate(times, **job.keywords), names)
    if account.error:
        raise account.error
    result = account.result
    seconds = compiled - began, time.perf_counter() - compiled
    files: dict[Path, str | bytes] = {}
    if out:
        files[out] = result_bytes(result, kinds[out], names or None)
    if plot:
        from surgeline.plots.traces import account_figure

        files[plot] = figure_bytes(account_figure(account, units), kinds[plot])
    if report:
        files[report] = run_page(f"Run of {job.path.name}", reported, hashes, doubts, units)
    write_files(files, job.sources)
    _summarise(account, units)
    _say_effort(result, *seconds)
    say(f"Wrote {', '.join(map(str, files))}" if files else "No file was written: give --out, --plot or --report.")


def _summarise(account: Account, units: DisplayUnits) -> None:
    from surgeline.plots.labels import units_for
    from surgeline.reports import key_figures

    units = units_for(account, units)
    machines = account.machines
    if machines:
        say(f"Start, at {machines[0].start.time:g} s")
        say_table((machine.name, key_figures.point_text(machine.start, units)) for machine in machines)
    tables = {machine.name: key_figures.machine_rows(machine, units, zeros=False) for machine in machines}
    if machines and units.system != "si" and (of_the_plant := key_figures.plant_rows(account, units)):
        tables["Whole plant"] = of_the_plant
    for title, rows in tables.items():
        say(title)
        say_table(rows)
    if any(text.endswith(key_figures.CONTINUED_MARK) for rows in tables.values() for _, text in rows):
        say(key_figures.CONTINUED_NOTE)

    result = account.result
    say(f"Final operating point, at {result.t[-1]:g} s")
    rows = [
        (f"{label} of {machine.name}" if len(machines) > 1 else label, text)
        for machine in machines
        for label, text in key_figures.point_rows(machine.end, units)
    ]
    say_table(rows + key_figures.final_values(account, units))
    if result.events:
        first = result.events[0]
        say(f"Events: {len(result.events)}, the first at {first.time:.6g} s in {first.component}")


def _say_effort(result: Result, compiling: float, running: float) -> None:
    say(f"Solver: {result.solver}, {result.statistics.get('steps', 0)} steps")
    building = ", with any C build" if result.solver == "native" else ""
    say(f"Time taken: {compiling + running:.3f} s ({compiling:.3f} s to compile, {running:.3f} s to run{building})")
