"""`surgeline fit`: estimate a plant's parameters from measurement files."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from surgeline.cli import options
from surgeline.cli.annotated_commands import Argument, Option
from surgeline.cli.printing import complain, say
from surgeline.errors import SurgelineError, SurgelineWarning
from surgeline.formatting.display_units import DisplayUnits

if TYPE_CHECKING:
    from surgeline.cli.fit_data import MeasurementReader
    from surgeline.cli.job import Job
    from surgeline.identification import Fit

Words = list[str] | None
_UNKNOWN = "NAME[=START[:MIN:MAX]]"


def command(
    plant: options.PlantFile,
    data: Annotated[list[Path], Argument(metavar="DATA...", help="Measurement files, one for each experiment.")],
    estimate: Annotated[
        Words,
        Option(
            metavar=_UNKNOWN,
            help="A parameter to estimate, by default from the plant's value; or a state, for its initial value.",
        ),
    ] = None,
    measured: Annotated[
        Words, Option(metavar="NAME[=COLUMN]", help="A variable to fit; by default each that a column is named after.")
    ] = None,
    inputs: Annotated[
        Words, Option("--input", metavar="NAME=COLUMN", help="Feed an input from a column of another name.")
    ] = None,
    hold: Annotated[bool, Option(help="Hold inputs between samples instead of interpolating.")] = False,
    steady: Annotated[bool, Option(help="Take each row as a steady operating point.")] = False,
    noise: Annotated[
        Words, Option(metavar="NAME=VALUE", help="A variable's standard deviation; by default it is estimated.")
    ] = None,
    offset: Annotated[
        Words, Option(metavar=_UNKNOWN, help="Estimate the offset of a variable's sensor. NAME==VALUE states it.")
    ] = None,
    gain: Annotated[Words, Option(metavar=_UNKNOWN, help="The same for the sensor's gain.")] = None,
    drift: Annotated[Words, Option(metavar=_UNKNOWN, help="The same for the sensor's drift, such as '2 Pa/h'.")] = None,
    process_noise: Annotated[
        Words,
        Option(metavar=_UNKNOWN, help="The same for a random disturbance of a state. The fit is by prediction errors."),
    ] = None,
    values: options.Set = None,
    initial: options.Initial = None,
    start: Annotated[str | None, Option(metavar="TIME", help="When the initial values hold; by default at 0.")] = None,
    loss: Annotated[str, Option(metavar="NAME", help="squared; or huber or cauchy, against outliers.")] = "squared",
    shooting: Annotated[str, Option(metavar="KIND", help="auto, single or multiple.")] = "auto",
    starts: Annotated[int, Option(metavar="N", min=1, max=10**5, help="Search from this many points.")] = 1,
    threads: Annotated[int | None, Option(metavar="N", min=1, help="For --starts; by default one a core.")] = None,
    profile: Annotated[bool, Option(help="Also give intervals from the profile likelihood.")] = False,
    validate: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Compare the fitted plant with another record.")
    ] = None,
    time: Annotated[str | None, Option(metavar="COLUMN", help="The time column, if it is not found by itself.")] = None,
    period: Annotated[
        str | None, Option(metavar="TIME", help="The time between rows, if there is no time column.")
    ] = None,
    units: Annotated[Words, Option("--unit", metavar="COLUMN=UNIT", help="The unit of a column.")] = None,
    date_order: Annotated[
        str | None, Option(metavar="ORDER", help="dmy, mdy or ymd, where dates leave it open.")
    ] = None,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark, where numbers leave it open.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    solver: options.Solver = None,
    max_step: options.MaxStep = None,
    components: options.Components = None,
    out: Annotated[Path | None, Option(metavar="FILE.toml", help="Write the fitted plant as a new plant file.")] = None,
    plot: options.Plot = None,
    report: options.Report = None,
    system: Annotated[
        Literal["si", "metric", "field"], Option("--units", help="The units to show: si, metric (bar) or field (psi).")
    ] = "si",
) -> None:
    """Estimate parameters from measurements.

    A column named after a variable is fitted, and one named after an unconnected input feeds it. Prints the estimates
    with their standard errors and intervals. Options that take a NAME or a FILE may be repeated. A fit that does not
    converge ends with status 1 and writes no plant file.
    """
    from surgeline import atomic
    from surgeline.cli.fit_data import MeasurementReader, known_or_unknown
    from surgeline.cli.job import load_job
    from surgeline.identification import fit
    from surgeline.identification.fit_result import tables_of
    from surgeline.plots.figures import figure_bytes, figure_format

    job = load_job(plant, components=components, values=values, initial=initial, solver=solver, max_step=max_step)
    sources = [*job.sources, *data, *(validate or ())]
    atomic.check_targets([path for path in (out, plot, report) if path], sources)
    kind = figure_format(plot) if plot else ""
    if out and out.suffix.lower() != ".toml":
        raise SurgelineError(f"Cannot write {out}: --out is the fitted plant file, whose name must end in .toml.")
    layout = {"time": time, "period": period, "date_order": date_order, "decimal": decimal, "sheet": sheet}
    layout["units"] = options.assignments(units, "--unit")  # type: ignore[assignment]
    if not (estimate or offset or gain or drift or process_noise):
        raise SurgelineError("Say what to estimate, as in --estimate plenum.volume or --estimate 'duct.length=2 m'.")
    sensors: dict[str, Mapping[str, object]] = {"noise": options.assignments(noise, "--noise")}
    for term, words in (("offset", offset), ("gain", gain), ("drift", drift)):
        if words:
            sensors[term] = known_or_unknown(words, f"--{term}")
    disturbances = known_or_unknown(process_noise or [], "--process-noise")
    reader = MeasurementReader(job, estimate or [], measured or [], inputs, sensors, hold, steady, start, layout)
    experiments = reader.experiments(data)
    others = reader.experiments(validate or [])
    keywords = {key: value for key, value in job.keywords.items() if key != "initial"}
    with warnings.catch_warnings(record=True, action="always", category=SurgelineWarning) as caught:
        result = fit(
            job.model,
            experiments,
            reader.estimate,
            loss=loss,
            shooting=shooting,
            starts=starts,
            threads=threads,
            process_noise=disturbances,
            **keywords,
        )
    # The table ends with the fit's own warnings. Any other is printed here.
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        if text not in result.warnings:
            complain(f"Warning: {text}")
    shown = DisplayUnits(system)
    say(f"\n{tables_of(result, shown).text(result.warnings)}")
    intervals = _profile_intervals(result, shown) if profile else {}
    if intervals:
        say("\n95 % intervals from the profile likelihood")
        for name, (low, high) in intervals.items():
            say(f"  {name}: {low:.6g} to {high:.6g}")
    check = result.validate(others) if others else None
    if check:
        say(f"\nValidation on {', '.join(map(str, validate or ()))}\n{tables_of(check, shown).text()}")

    files: dict[Path, str | bytes] = {}
    if plot:
        from surgeline.plots.fitted import fit_figure_in

        files[plot] = figure_bytes(fit_figure_in(result, shown), kind)
    if report:
        files[report] = _report(job, reader, data, experiments[0], result, intervals, check, shown)
    if out and result.converged:
        files[out] = _fitted_plant(job, out, result, {name: result.values.get(name) for name in reader.starting})
    atomic.write_files(files, sources)
    if files:
        say(f"\nWrote {', '.join(map(str, files))}")
    if not result.converged:
        raise SurgelineError("The fit did not converge" + (f", so {out} was not written." if out else "."))


def _profile_intervals(result: Fit, units: DisplayUnits) -> dict[str, tuple[float, float]]:
    from surgeline.identification.fit_result import estimate_units

    shown = estimate_units(result, units)
    intervals = result.interval(method="profile")
    return {name: (shown[name].convert(low), shown[name].convert(high)) for name, (low, high) in intervals.items()}


def _fitted_plant(job: Job, out: Path, result: Fit, starts: dict[str, float | None]) -> str:
    """The plant with the values that the fit ran it with. Initial values go in where there was one experiment."""
    from surgeline.files.plants.writer import plant_text

    found = {name: value for name, value in starts.items() if value is not None}
    if isinstance(job.initial, str):
        job.plant.initial = job.initial
    elif changes := {**(job.initial or {}), **found}:
        own = getattr(job.plant, "initial", None)
        job.plant.initial = {**(own if isinstance(own, dict) else {}), **changes}
    # The file outlives the terminal, so the doubts go with it.
    lines = [line for text in result.warnings for line in textwrap.wrap(f"Warning of the fit: {text}", 116)]
    notes = "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in lines)
    return notes + plant_text(job.plant, out.parent, {**job.parameters, **result.parameters})


def _report(
    job: Job,
    reader: MeasurementReader,
    data: list[Path],
    first: Any,
    result: Fit,
    intervals: dict[str, tuple[float, float]],
    check: Fit | None,
    units: DisplayUnits,
) -> str:
    from surgeline.identification.fit_result import tables_of
    from surgeline.plots.fitted import fit_figure_in
    from surgeline.reports.page import Report
    from surgeline.reports.run_tables import reported_run

    page = Report(f"Fit of {job.path.name} to {', '.join(path.name for path in data)}", job.plant)
    for heading, shown in (("Estimates", result), ("Validation", check)):
        if shown is None:
            continue
        page.heading(heading)
        tabulated = tables_of(shown, units)
        page.text(tabulated.headline)
        for header, *rows in tabulated.tables:
            page.table(header, rows)
        for text in shown.warnings if shown is result else []:
            page.text(f"Warning: {text}")
        page.figure(fit_figure_in(shown, units), "The measurements, the fitted model, and what is left over.")
    if intervals:
        page.heading("95 % intervals from the profile likelihood")
        page.table(["unknown", "from", "to"], [(name, *ends) for name, ends in intervals.items()])
    if len(names := list(result.values)) > 1:
        page.heading("Correlations")
        cells = [[f"{value:.3f}" if value == value else "" for value in row] for row in result.correlation]
        page.table(["", *names], [(name, *row) for name, row in zip(names, cells, strict=True)])
    parameters = {**job.parameters, **result.parameters}
    if not reader.steady:
        own = f"[{first.name}]" if len(data) > 1 else ""
        initial = first.initial
        if isinstance(initial, dict):
            initial = {name: result.values.get(f"{name}{own}", value) for name, value in initial.items()}
        times = sorted(set(first.t.tolist()))
        keywords = {**job.keywords, "parameters": parameters, "initial": initial, "start": first.start}
        keywords["inputs"] = first.inputs
        try:
            with warnings.catch_warnings(action="ignore", category=SurgelineWarning):  # The fit has given them.
                run = reported_run(job.plant, job.model, times, keywords, job.settings.get("outputs"))
            page.heading(f"The fitted plant, run through {data[0].name}")
            page.run(run, units=DisplayUnits() if units.system == "si" else units)
        except SurgelineError as error:  # An unstable plant can be fitted, but not run through its record.
            page.text(f"The fitted plant cannot be run through {data[0].name} in one piece. {error}")
    return page.html(job.model, parameters, units)
