"""Running a batch in the native loop: c/sweep/sweep.h, seen from Python."""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import weakref
from collections.abc import Sequence
from ctypes import c_double, c_int, c_long, c_size_t, c_void_p

import numpy as np

from surgeline.codegen import binding as c
from surgeline.codegen.binding import address
from surgeline.codegen.cache import load
from surgeline.codegen.loop_source import STIFF_LANES, STIFF_STEPPER, SWEEP_DRIVER, LoopSource
from surgeline.simulation.contract import Failure, State
from surgeline.simulation.failures import violations_of
from surgeline.simulation.native.driver import CAUSES, NativeDriver, violations_in
from surgeline.simulation.native.handle import start_flags
from surgeline.simulation.plant import Ending
from surgeline.simulation.summaries.gauges import Gauges
from surgeline.simulation.summaries.plan import Plan
from surgeline.simulation.summaries.rules import noise_tolerances
from surgeline.simulation.sweep.progress import ReportFinished
from surgeline.simulation.sweep.run_results import RunResults
from surgeline.simulation.sweep.settings import SweepSettings
from surgeline.simulation.sweep.starts import BatchStarts
from surgeline.symbolic.columns import column

#: With more states, a single run fills the vectors by itself, and lanes gain nothing.
MOST_STATES = 64
#: A model of more operations takes too long to build for lanes.
MOST_COST = 5000
#: Each lane buffers the rows of its run. Fewer lanes are used if together they would hold more numbers than this.
MOST_BUFFERED = 2**24
#: Steps are cheaper in lanes, so a batch takes this many times those of a single run before it returns to Python.
BUDGET_FACTOR = 4

#: The columns of `sl_job.outcomes`. The point of a failure begins at _POINT, and SL_VIOLATIONS follows it.
_STATUS, _CULPRIT, _CROSSING, _STEPS, _ROWS, _VIOLATED, _POINT = range(7)


class _SweepJob(ctypes.Structure):
    """`sl_job`, whose fields c/sweep/sweep.h explains."""

    _fields_ = (
        ("model", c_void_p),
        ("lanes", c_void_p),
        ("reader", c_void_p),
        ("gauges", c_void_p),
        ("screen", c_void_p),
        ("jacobian", c_void_p),
        ("stepper", c_void_p),
        ("stiff_lanes", c_void_p),
        ("lane_jacobian", c_void_p),
        ("runs", c_size_t),
        ("count", c_size_t),
        ("tally_count", c_size_t),
        ("most_lanes", c_size_t),
        ("times", c_void_p),
        ("start", c_double),
        ("rtol", c_double),
        ("atol", c_double),
        ("max_step", c_double),
        ("noise_rtol", c_double),
        ("noise_atol", c_double),
        ("starts", c_void_p),
        ("tables", c_void_p),
        ("table_stride", c_size_t),
        ("conditions", c_void_p),
        ("pasts", c_void_p),
        ("start_flags", c_size_t),
        ("places", c_void_p),
        ("columns", c_void_p),
        ("trajectories", c_void_p),
        ("tallies", c_void_p),
        ("outcomes", c_void_p),
        ("finished", c_size_t),
    )


class _BorrowedArrays:
    """Gives out the addresses of arrays, and keeps the arrays alive for as long as it lives itself."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray] = []

    def doubles(self, values: np.ndarray) -> int:
        return self._keep(np.ascontiguousarray(values, dtype=float))

    def words(self, values: Sequence[object] | np.ndarray) -> int:
        """For sizes and addresses. A tuple of them has the layout of a C structure of `size_t` and pointers."""
        return self._keep(np.ascontiguousarray(values, dtype=np.uintp))

    def _keep(self, array: np.ndarray) -> int:
        self._arrays.append(array)
        return address(array)


class SweepKernel:
    """The code that sweeps one model, reads the given variables, and samples the gauges if there are any."""

    def __init__(self, driver: NativeDriver, variables: tuple[str, ...], gauges: Gauges | None) -> None:
        source = driver.source
        units = {"driver": SWEEP_DRIVER}
        suits_lanes = source.dae.x.numel() + source.dae.z.numel() <= MOST_STATES and source.cost <= MOST_COST
        if suits_lanes and (source.explicit or (source.dae.z.numel() and source.lane_jacobian)):
            units["lanes"] = source.lanes
        if variables:
            units["reader"] = source.reader(column(map(source.dae.expression, variables)))
        if gauges:
            units["gauges"] = source.gauges(gauges.values, gauges.bands, gauges.first_guide)
        if gauges and "lanes" in units:
            units["screen"] = source.screen(gauges.values, gauges.bands, gauges.first_guide)
        libraries = dict(zip(units, load(*units.values()), strict=True))

        self.loop = _declared(libraries.pop("driver"))
        #: The addresses of the lanes, reader, gauges and screen, as far as there are any, by their fields in `sl_job`.
        self.parts = {name: c.symbol(library, f"sl_the_{name}") for name, library in libraries.items()}
        self._stiff_parts: dict[str, int] = {}

    def stiff_parts(self, driver: NativeDriver) -> dict[str, int]:
        """More fields of `sl_job`. They are built only once a run turns out to be stiff."""
        with driver.lock:
            if not self._stiff_parts:
                self._stiff_parts = self._build_stiff_parts(driver.source)
            return self._stiff_parts

    def _build_stiff_parts(self, source: LoopSource) -> dict[str, int]:
        units = {"jacobian": source.jacobian, "stepper": STIFF_STEPPER}
        if "lanes" in self.parts and source.lane_jacobian:
            units |= {"stiff_lanes": STIFF_LANES, "lane_jacobian": source.lane_jacobian}
        symbols = {name: f"sl_the_{name}" for name in units} | {"stepper": "sl_rodas5p"}
        libraries = zip(units, load(*units.values()), strict=True)
        return {name: c.symbol(library, symbols[name]) for name, library in libraries}


_kernels: weakref.WeakKeyDictionary[NativeDriver, dict[object, SweepKernel]] = weakref.WeakKeyDictionary()


def kernel_for(driver: NativeDriver, variables: tuple[str, ...], gauges: Gauges | None = None) -> SweepKernel:
    """It is built once, and kept for as long as the driver lives."""
    known = _kernels.setdefault(driver, {})
    if (variables, gauges) not in known:
        known[variables, gauges] = SweepKernel(driver, variables, gauges)
    return known[variables, gauges]


@functools.cache
def _declared(loop: ctypes.CDLL) -> ctypes.CDLL:
    loop.sl_batch_create.argtypes = [c_void_p]
    loop.sl_batch_create.restype = c_void_p
    loop.sl_batch_destroy.argtypes = [c_void_p]
    loop.sl_batch_destroy.restype = None
    loop.sl_batch_advance.argtypes = [c_void_p, c_long]
    loop.sl_batch_advance.restype = c_int
    return loop


def run_natively(
    driver: NativeDriver,
    kernel: SweepKernel,
    settings: SweepSettings,
    plan: Plan | None,
    starts: BatchStarts,
    places: np.ndarray,
    results: RunResults,
    rows: np.ndarray | None,
    report: ReportFinished,
) -> np.ndarray:
    """Fill these places of `results`, and `rows` if given. Returns how many output times each run reached."""
    batch = _Batch(driver, kernel, settings, starts)
    batch.keep_trajectories(results, places, rows)
    tallies = np.tile(plan.tallies, (len(places), 1)) if plan else None
    outcomes = batch.run(tallies, report)

    def repeat(runs: np.ndarray, again: np.ndarray) -> np.ndarray:
        # The report of no run still lets Ctrl-C stop a thread.
        _Batch(driver, kernel, settings, _chosen(starts, runs)).run(again, lambda _: report(0))
        return again

    if plan and tallies is not None:
        is_done = outcomes[:, _STATUS] == c.DONE
        results.set_figures(places, plan.figures(tallies, is_done, settings.rtol, settings.atol, repeat), is_done)
    point_end = _POINT + starts.problem.layout.size
    results.steps[places] = outcomes[:, _STEPS]
    for index in np.flatnonzero(outcomes[:, _STATUS]).tolist():
        results.failures[places.item(index)] = _failure(outcomes[index, :point_end])
    for index in np.flatnonzero(outcomes[:, _VIOLATED]).tolist():
        first_times = violations_in(outcomes[index, point_end:])
        results.violations[places.item(index)] = violations_of(starts.problem.running, first_times, settings.origin)
    return outcomes[:, _ROWS].astype(int)


def _chosen(starts: BatchStarts, runs: np.ndarray) -> BatchStarts:
    inputs = starts.inputs
    if len(inputs) > 1:
        inputs = [inputs[run] for run in runs.tolist()]
    return dataclasses.replace(starts, indices=starts.indices[runs], numbers=starts.numbers[runs], inputs=inputs)


class _Batch:
    """One `sl_job`. It keeps no trajectories unless it is told to."""

    def __init__(self, driver: NativeDriver, kernel: SweepKernel, settings: SweepSettings, starts: BatchStarts) -> None:
        self._driver = driver
        self._kernel = kernel
        self._settings = settings
        layout = starts.problem.layout
        self._outcomes = np.empty((len(starts.numbers), _POINT + layout.size + len(starts.problem.running.events)))
        self._borrowed = borrowed = _BorrowedArrays()
        buffered_a_lane = len(settings.times) * len(layout.recorded) + 1
        noise_rtol, noise_atol = noise_tolerances(settings.rtol, settings.atol)
        self._job = _SweepJob(
            model=driver.model,
            **{name: part for name, part in kernel.parts.items() if name != "reader"},
            runs=len(starts.numbers),
            # The steps do not depend on the output times, so without trajectories the last one will do.
            count=1,
            times=borrowed.doubles(settings.times[-1:]),
            most_lanes=max(1, MOST_BUFFERED // buffered_a_lane),
            start=settings.start,
            rtol=settings.rtol,
            atol=settings.atol,
            max_step=settings.max_step,
            noise_rtol=noise_rtol,
            noise_atol=noise_atol,
            starts=borrowed.doubles(starts.numbers),
            outcomes=address(self._outcomes),
        )
        _set_inputs(self._job, starts, borrowed)
        if isinstance(settings.initial, Ending):
            _set_past(self._job, settings.initial.state, borrowed)

    def keep_trajectories(self, results: RunResults, places: np.ndarray, rows: np.ndarray | None) -> None:
        """Have the loop write those that the sweep keeps straight into its arrays, or into `rows`."""
        job = self._job
        names = self._settings.outputs
        if rows is None and not names:
            return
        job.count = len(self._settings.times)
        job.times = self._borrowed.doubles(self._settings.times)
        if rows is not None:
            job.columns = address(rows.transpose(0, 2, 1))
        if names:
            job.reader = self._kernel.parts["reader"]
            job.places = self._borrowed.words(places)
            job.trajectories = self._borrowed.words([address(results.arrays[name]) for name in names])

    def run(self, tallies: np.ndarray | None, report: ReportFinished) -> np.ndarray:
        """Keep the tallies, one row a run, in place. Returns `sl_job.outcomes`."""
        if tallies is not None:
            self._job.tallies = tallies.ctypes.data
            self._job.tally_count = tallies.shape[1]
        _run_job(self._driver, self._kernel, self._job, report)
        return self._outcomes


def _set_inputs(job: _SweepJob, starts: BatchStarts, borrowed: _BorrowedArrays) -> None:
    tables = []  # Of `sl_table`.
    for inputs in starts.inputs:
        for samples in inputs:
            arrays = map(borrowed.doubles, (samples.times, samples.values, samples.slopes))
            tables.append((*arrays, samples.times.size, 0))
    job.tables = borrowed.words(tables)
    # The stride stays zero if all runs read the same tables.
    if len(starts.inputs) > 1:
        job.table_stride = len(starts.inputs[0])


def _set_past(job: _SweepJob, end: State, borrowed: _BorrowedArrays) -> None:
    """Have all runs go on from the end of an earlier one."""
    # The pointer itself says that the runs are continued, so it needs an entry even if there are no events.
    job.conditions = borrowed.doubles(np.append(end.conditions, 0))  # type: ignore[arg-type]
    pasts = []  # Of `sl_past`.
    for history in end.histories:
        arrays = map(borrowed.doubles, (history.edges, history.values, history.jumps))
        pasts.append((len(history.values), history.jumps.size, *arrays))
    job.pasts = borrowed.words(pasts)
    job.start_flags = start_flags(end)


def _run_job(driver: NativeDriver, kernel: SweepKernel, job: _SweepJob, report: ReportFinished) -> None:
    loop = kernel.loop
    batch = loop.sl_batch_create(ctypes.byref(job))
    reported = 0
    try:
        status = c.PAUSED if batch else c.NO_MEMORY
        while status != c.DONE:
            if status == c.NO_MEMORY:
                raise MemoryError("The native solver ran out of memory.")
            if status == c.NEED_JACOBIAN:
                for name, part in kernel.stiff_parts(driver).items():
                    setattr(job, name, part)
            status = loop.sl_batch_advance(batch, BUDGET_FACTOR * driver.budget)
            report(job.finished - reported)
            reported = job.finished
    finally:
        loop.sl_batch_destroy(batch)


def _failure(outcome: np.ndarray) -> Failure:
    """From a failed run's row of `sl_job.outcomes`, up to the end of its point."""
    cause = CAUSES[int(outcome[_STATUS])]
    point = outcome[_POINT:].copy()
    time = point.item(0)
    return Failure(cause, time, int(outcome[_CULPRIT]), point, int(outcome[_CROSSING]))
