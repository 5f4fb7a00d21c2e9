"""Running a sweep in this process, in batches that threads take in turn."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable, Iterator

import numpy as np

from surgeline.simulation.failures import violations_of
from surgeline.simulation.native.driver import NativeDriver
from surgeline.simulation.summaries.plan import Plan
from surgeline.simulation.summaries.single import figures_of_run
from surgeline.simulation.summaries.tally import Observation
from surgeline.simulation.sweep.lanes import kernel_for, run_natively
from surgeline.simulation.sweep.progress import ReportFinished
from surgeline.simulation.sweep.run_results import RunResults, TraceRows
from surgeline.simulation.sweep.settings import SweepSettings, SweptValues
from surgeline.simulation.sweep.starts import BatchStarts, find_starts, is_direct, native_starts_of, usual_problem

#: Runs in a batch whose starts are direct: enough to hide the batch's own cost in Python.
DIRECT_BATCH = 2048
#: Runs in a batch whose starts are solved in C: enough to hide the lanes that stand idle as it ends.
NATIVE_BATCH = 256
#: Runs in a batch whose starts are solved in Python, which shows no progress and keeps other threads from theirs.
SOLVED_BATCH = 64
#: The starts of a batch hold at most this many numbers, so that a large plant's batch stays small in memory.
MOST_START_NUMBERS = 2**20
#: Runs differ in cost. With this many batches each, the threads still finish at about the same time.
BATCHES_A_THREAD = 8
#: A smaller batch than this would leave vector lanes empty for much of its time.
FULL_LANES = 128
#: How often, in seconds, the calling thread wakes to report progress and to notice Ctrl-C.
POLL_INTERVAL = 0.1

# A plant builds its CasADi functions as they are first needed, which two threads must not do at once.
# That work holds the GIL anyway, so the lock costs nothing.
_casadi_lock = threading.Lock()


@contextlib.contextmanager
def _casadi_unlocked() -> Iterator[None]:
    """For a thread that holds the lock, while it works in C."""
    _casadi_lock.release()
    try:
        yield
    finally:
        _casadi_lock.acquire()


class _Abandoned(Exception):
    """Another thread failed, or the user pressed Ctrl-C."""


def run_here(
    settings: SweepSettings, swept: SweptValues, results: RunResults, threads: int, report: ReportFinished
) -> None:
    """Fill `results`. `report` is called on this thread only."""
    # Only the native loop runs outside the lock, so only it gains from threads.
    if settings.solver != "native":
        threads = 1
    batches = _batches(swept.count, _batch_size(settings, swept.count, threads), threads)

    def run_batch(runs: range, report: ReportFinished) -> None:
        _run_batch(settings, swept.part(runs.start, runs.stop, runs.step), runs, results, report)

    if threads > 1 and len(batches) > 1:
        _run_on_threads(run_batch, batches, threads, report)
        return
    for runs in batches:
        run_batch(runs, report)


def _batches(count: int, size: int, threads: int) -> list[range]:
    """The runs of each batch, which are at most `size`."""
    needed = math.ceil(count / size)
    if threads == 1 or needed >= BATCHES_A_THREAD * threads:
        return [range(count)[first : first + size] for first in range(0, count, size)]
    # Each thread gets equally many of these few. To make them cost alike, neighbouring runs are dealt out in turn.
    dealt = min(count, threads * math.ceil(needed / threads))
    return [range(first, count, dealt) for first in range(dealt)]


def _batch_size(settings: SweepSettings, count: int, threads: int) -> int:
    with _casadi_lock:
        problem = usual_problem(settings)
        if is_direct(settings, problem):
            size = DIRECT_BATCH
        elif native_starts_of(settings, problem):
            size = NATIVE_BATCH
        else:
            size = SOLVED_BATCH
    numbers_a_start = len(problem.rows) + problem.layout.size
    size = min(size, math.ceil(MOST_START_NUMBERS / numbers_a_start))
    if threads == 1:
        return size
    balanced = math.ceil(count / (BATCHES_A_THREAD * threads))
    # Full lanes come before an even load, but not at the price of an idle thread.
    smallest = min(FULL_LANES, math.ceil(count / threads))
    return min(size, max(balanced, smallest))


def _run_on_threads(
    run_batch: Callable[[range, ReportFinished], None], batches: list[range], threads: int, report: ReportFinished
) -> None:
    from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

    # The threads share these two without a lock: `next`, `append` and `pop` are atomic.
    queue = iter(batches)
    unreported: list[int] = []
    abandoned = threading.Event()

    def note_finished(count: int) -> None:
        # The native loop reports at every pause, so this is where a thread can be stopped.
        if abandoned.is_set():
            raise _Abandoned
        unreported.append(count)

    def work() -> None:
        for runs in queue:
            run_batch(runs, note_finished)

    with ThreadPoolExecutor(threads) as pool:
        try:
            pending = {pool.submit(work) for _ in range(min(threads, len(batches)))}
            while pending:
                done, pending = wait(pending, timeout=POLL_INTERVAL, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()  # Raises what the thread raised.
                counts = [unreported.pop() for _ in range(len(unreported))]
                report(sum(counts))
        finally:
            abandoned.set()


def _run_batch(
    settings: SweepSettings, batch: SweptValues, runs: range, results: RunResults, report: ReportFinished
) -> None:
    with _casadi_lock:
        groups, refused = find_starts(settings, batch, _casadi_unlocked)
    for index, reason in refused.items():
        results.refuse(runs[index], reason)
    report(len(refused))
    for starts in groups:
        _run_group(settings, starts, runs.start + runs.step * starts.indices, results, report)


def _run_group(
    settings: SweepSettings, starts: BatchStarts, places: np.ndarray, results: RunResults, report: ReportFinished
) -> None:
    """Run those of a batch that share one Problem, and fill these places of `results`."""
    problem = starts.problem
    plan = Plan(settings.summaries) if settings.summaries else None
    rows = None
    if settings.outputs is None:
        # The native loop writes each run column by column.
        columns = np.empty((len(places), len(problem.layout.recorded), len(settings.times)))
        rows = columns.transpose(0, 2, 1)

    with _casadi_lock:
        driver = problem.driver(settings.solver)
    if isinstance(driver, NativeDriver):
        with _casadi_lock:
            gauges = plan.gauges(problem) if plan else None
            kernel = kernel_for(driver, settings.outputs or (), gauges)
        reached = run_natively(driver, kernel, settings, plan, starts, places, results, rows, report)
    else:
        reached = _run_singly(settings, plan, starts, places, results, rows, report)

    if rows is not None:
        variant = settings.plant.variant_of(problem)
        results.recordings.append(TraceRows(variant, places, starts.p, rows, reached))


def _run_singly(
    settings: SweepSettings,
    plan: Plan | None,
    starts: BatchStarts,
    places: np.ndarray,
    results: RunResults,
    rows: np.ndarray | None,
    report: ReportFinished,
) -> np.ndarray:
    """The same as `run_natively`, through any driver."""
    problem = starts.problem
    names = settings.outputs or ()
    reached = np.empty(len(places), dtype=int)
    for index, place in enumerate(places.tolist()):
        with _casadi_lock:
            run = starts.run(settings, index)
            if plan:
                run.observation = Observation(plan.gauges(problem), plan.tallies)
            driver = problem.driver(settings.solver)
            trace = driver(run)
            figures = figures_of_run(plan, problem, run, trace, driver) if plan else None
            count = len(trace.rows)
            trajectories = {name: problem.read(name, settings.times[:count], trace.rows, run) for name in names}

        reached[index] = count
        results.steps[place] = trace.statistics["steps"]
        if trace.failure:
            results.failures[place] = trace.failure
        if trace.violations:
            results.violations[place] = violations_of(problem.running, trace.violations, run.origin)
        if rows is not None:
            rows[index, :count] = trace.rows
        for name in names:
            results.arrays[name][place, :count] = trajectories[name]
            results.arrays[name][place, count:] = np.nan
        if figures:
            results.set_figures(places[index : index + 1], figures, np.array([trace.failure is None]))
        report(1)
    return reached
