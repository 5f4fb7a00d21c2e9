"""The trip and its study against the peers, at equal error."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import surgeline as sl
from benchmarks.real import plants
from benchmarks.real.jobs import LEAST_MARGIN, MARGIN, STUDY_RUNS, VALVE, valve_sizes
from benchmarks.real.measures import QUICK_RUNS
from benchmarks.real.peers import STATES, TIMES, CasadiTrip, Peer
from benchmarks.speed.method import Entry, Solve, calibrate, race
from benchmarks.speed.races import ERK, HAND_IDAS, NATIVE, ROSENBROCK
from surgeline.simulation.keywords import DEFAULT_RTOL

AT_DEFAULTS = "surgeline native, default tolerances"
AT_OUR_ERROR = f"{ROSENBROCK}, at the error of our defaults"
COMPARED = (MARGIN, *STATES)
#: Of each variable's range in its run, for the trajectories and for the least margin.
LIMIT = 1e-5
#: One in this many of a study's runs is checked, and the peers are timed on those.
CHECKED_EVERY = 16
REFERENCE_TOLERANCE = 1e-11
#: The example's own valve.
TRIP_SIZE = np.array([300.0])


def _ours(model: sl.Model, tolerance: float | None, sizes: np.ndarray, outputs: tuple[str, ...] = ()) -> Solve:
    """The public call: `simulate` for one size and `sweep` for more. It reads the least margin and the `outputs`."""
    settings = {"solver": "native", "summaries": [LEAST_MARGIN]}
    if tolerance:
        settings |= {"rtol": tolerance, "atol": tolerance}
    if len(sizes) == 1:
        call = partial(model.simulate, TIMES, parameters={VALVE: sizes.item()}, **settings)
    else:
        call = partial(model.sweep, TIMES, parameters={VALVE: sizes}, outputs=outputs, progress=False, **settings)

    def solve() -> list[np.ndarray]:
        result = call()
        return [result[name] for name in (LEAST_MARGIN, *outputs)]

    return solve


def _error_measure(model: sl.Model, reference: Peer, sizes: np.ndarray) -> Callable[[object], float]:
    """The peers have only the output points, so only our least margin must also be right between them."""
    expected = reference(REFERENCE_TOLERANCE, sizes)().copy()
    (true_least,) = _ours(model, REFERENCE_TOLERANCE, sizes)()
    ranges = np.ptp(expected, axis=1, keepdims=True)

    def error_of(result: object) -> float:
        least_error = 0.0
        if isinstance(result, list):
            least, *trajectories = result
            least_error = np.max(np.abs(least - true_least) / ranges[:, 0, 0])
            result = np.stack(trajectories, axis=-1)
        return float(np.maximum(least_error, np.max(np.abs(result - expected) / ranges)))

    return error_of


def _compare(model: sl.Model, peers: dict[str, Peer], sizes: np.ndarray, checked: np.ndarray, quick: bool) -> dict:
    """Each tool's figures, with the seconds of one run."""
    error_of = _error_measure(model, peers[ROSENBROCK], checked)

    def calibrated(name: str, peer: Peer, limit: float = LIMIT) -> Entry:
        return calibrate(name, lambda: partial(peer, sizes=checked), error_of, limit)

    with_trajectories = partial(_ours, model, outputs=COMPARED)
    ours = calibrated(NATIVE, with_trajectories)
    if ours.solve is None:
        raise RuntimeError("The native loop meets the limit of the trip at no tolerance.")
    at_defaults = Entry(AT_DEFAULTS, tolerance=DEFAULT_RTOL, error=error_of(with_trajectories(None, checked)()))
    # The job is all the runs, and it keeps only the least margin.
    ours.solve = _ours(model, ours.tolerance, sizes)
    ours.seconds = math.inf
    at_defaults.solve = _ours(model, None, sizes)
    others = [calibrated(name, peer) for name, peer in peers.items()]
    others.append(calibrated(AT_OUR_ERROR, peers[ROSENBROCK], at_defaults.error))

    race([ours, at_defaults, *others], rounds=2 if quick else 5)
    for entry in (ours, at_defaults):
        entry.seconds /= len(sizes)
    for entry in others:
        entry.seconds /= len(checked)
    return {entry.tool: entry.figures() for entry in (ours, at_defaults, *others)}


def trip_peers(quick: bool) -> dict[str, dict]:
    model = sl.compile(sl.load(plants.trip_without_events()))
    trip = CasadiTrip(model)
    peers = {ROSENBROCK: trip.generated("rosenbrock"), ERK: trip.generated("erk")}
    if not quick:
        peers[HAND_IDAS] = trip.idas()
    runs = QUICK_RUNS if quick else STUDY_RUNS
    checked = valve_sizes(runs, CHECKED_EVERY)
    # A trip warns of surge and of leaving the map, on every run.
    with warnings.catch_warnings(action="ignore", category=sl.SurgelineWarning):
        return {
            "trip": _compare(model, peers, TRIP_SIZE, TRIP_SIZE, quick),
            "trip-study": _compare(model, peers, valve_sizes(runs), checked, quick),
        }
