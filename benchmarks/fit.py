"""Fitting: far starts, jitter, the intervals' coverage, speed beside two peers, scaling, and three sets of real data.

    python -m benchmarks fit

The real data are those that docs/identification.md names, in the folder that SURGELINE_DATA points to. With
SURGELINE_CHOOSE_TANKS=1 the tanks' structure is chosen again, which takes some minutes.
"""

from __future__ import annotations

import contextlib
import functools
import os
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

import surgeline as sl
from benchmarks.data import data_folder, why_absent
from benchmarks.identification import coverage, emps, hecc, jitter, surge, tanks
from benchmarks.speed.method import best_seconds

#: Single shooting, which is all that the peers have, converges from here.
NEAR = np.array([1.02, 0.98, 1.01])
FAR = np.array([1.4, 0.6, 1.4])


def report_statistics() -> None:
    errors = surge.far_start_errors()
    print(f"From starts 40 % off: {(errors < 0.02).sum()} of {len(errors)} within 2 %, worst {errors.max():.2%}")
    for label, told in (("with", True), ("without", False)):
        worst = jitter.worst_errors(jitter.far_start_fits(told=told))
        print(f"20 jittering records with an offset, {label} `process_noise`. The worst errors: {_percentages(worst)}")
    print("Of 200 intervals, these hold the truth")
    for label, study in {"Surge, with white noise": surge.coverage, **coverage.STUDIES}.items():
        print(f"  {label}: {_percentages(study())}", flush=True)


def _percentages(shares: dict[str, float]) -> str:
    return ", ".join(f"{name} {share:.1%}" for name, share in shares.items())


def report_speed() -> None:
    print("One fit from a start 1 to 2 % off. A peer gets the loosest tolerance that ends within 0.1 standard errors.")
    t, pressure = surge.record(0)
    ours = surge.fitted(t, pressure, NEAR)
    best, errors = (np.array(list(values.values())) for values in (ours.values, ours.stderr))
    jobs = {"surgeline, defaults": functools.partial(surge.fitted, t, pressure, NEAR)}
    peers = {f"SciPy {method}": functools.partial(surge.scipy_fitter, method=method) for method in ("DOP853", "LSODA")}
    for name, make in (peers | {"CasADi IDAS": surge.casadi_fitter}).items():
        for rtol in 10.0 ** -np.arange(5, 12):
            job = functools.partial(make(t, rtol), pressure, NEAR * list(surge.TRUTH.values()))
            # A tolerance so loose that the peer gives up is simply not its tolerance.
            with contextlib.suppress(ValueError, RuntimeError), np.errstate(all="ignore"):
                if np.abs((job() - best) / errors).max() < 0.1:
                    jobs[f"{name}, rtol {rtol:.0e}"] = job
                    break
        else:
            print(f"  {name} did not reach the minimum")
    seconds = np.min([[best_seconds(job, 0.5) for job in jobs.values()] for _ in range(2)], axis=0)
    for name, time in zip(jobs, seconds, strict=True):
        print(f"  {name:26} {1e3 * time:7.1f} ms   x{time / seconds[0]:.1f}")


def report_scaling() -> None:
    print("10 and 100 cycles: CPU time, and the peak of memory that Python and NumPy allocate")
    for label, factors, way in (("near", NEAR, "auto"), ("40 % off", FAR, "auto"), ("40 % off", FAR, "multiple")):
        jobs = [functools.partial(surge.fitted, *surge.record(0, lengths), factors, way) for lengths in (1, 10)]
        methods, peaks = [job().method for job in jobs], []
        for job in jobs:
            tracemalloc.start()
            job()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        short, long = 1e3 * np.min([[best_seconds(job, 0.5) for job in jobs] for _ in range(3)], axis=0)
        print(
            f"  {label:9} {short:.1f} and {long:.1f} ms, x{long / short:.1f}; "
            f"{peaks[0]:.2f} and {peaks[1]:.2f} MB, x{peaks[1] / peaks[0]:.1f}; "
            f"by {' and '.join(dict.fromkeys(methods))}"
        )


def report_real_data(folder: Path) -> None:
    print("\nCascaded tanks")
    model = sl.compile(tanks.plant())
    extras = tanks.choose(model, folder) if os.environ.get("SURGELINE_CHOOSE_TANKS") else tanks.CHOSEN
    fit = tanks.fitted(model, tanks.record(folder, "Est"), extras)
    print(f"{fit}\n\nTest record: {fit.validate(tanks.record(folder, 'Val')).rmse['sensor.voltage']:.4f} V")
    print(f"\nEMPS\n{(fit := emps.fitted(folder))}\n")
    for name, value in emps.PUBLISHED.items():
        print(f"  {name}: {fit.values[name] / value - 1:+.1%} from the published {value}")
    points = hecc.points(folder)
    for label, some, names in hecc.studies(points):
        fit = hecc.fitted(points, some, names)
        print(f"\nHECC, {label}: pressure ratio off by {hecc.relative_error(fit):.1%} rms\n{fit}")


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=sl.SurgelineWarning):
        report_statistics()
    report_speed()
    report_scaling()
    if reason := why_absent("measured", "maps"):
        print(f"No real data: {reason}")
    else:
        report_real_data(data_folder())
