"""How often 95 % intervals hold the truth, where the noise is not white or the sensor is off."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy.signal import lfilter

import surgeline as sl
from benchmarks.identification import jitter, surge

TRIALS = 200

#: A first-order lag is sampled at this interval, and driven by a square wave.
INTERVAL = 0.05
TIMES = INTERVAL * np.arange(600)
COMMAND = np.sign(np.sin(0.7 * TIMES))
POLE = np.exp(-INTERVAL)
SENSOR_NOISE = 0.02
PROCESS_NOISE = 0.05
#: Coloured noise has this correlation from one sample to the next.
COLOUR = 0.9


class Lag(sl.Component):
    rate = sl.Parameter(1.0, min=0)
    gain = sl.Parameter(1.0)
    command = sl.Input(0.0)
    x = sl.Variable()

    def equations(self):
        yield sl.der(self.x) == self.gain * self.command - self.rate * self.x


@functools.cache
def _lag() -> sl.Model:
    return sl.compile(Lag())


def shares(fits: Iterable[sl.Fit], truth: Mapping[str, float]) -> dict[str, float]:
    """For each unknown, the share of the fits whose interval holds its true value."""
    intervals = [fit.interval(0.95) for fit in fits]
    return {
        name: float(np.mean([i[name][0] <= value <= i[name][1] for i in intervals])) for name, value in truth.items()
    }


def _coloured(generator: np.random.Generator, count: int) -> np.ndarray:
    """First-order autoregressive noise of variance 1."""
    return lfilter([(1 - COLOUR**2) ** 0.5], [1, -COLOUR], generator.standard_normal(2 * count))[count:]


def _fit_lag(seed: int, disturbance: float, is_coloured: bool, **keywords: object) -> sl.Fit:
    generator = np.random.default_rng(seed)
    # This is the exact solution from sample to sample.
    pushes = disturbance * np.sqrt((1 - POLE**2) / 2) * generator.standard_normal(len(TIMES))
    x = lfilter([0, 1], [1, -POLE], (1 - POLE) * COMMAND + pushes)
    noise = _coloured(generator, len(x)) if is_coloured else generator.standard_normal(len(x))
    changes = np.flatnonzero(np.diff(COMMAND, prepend=np.nan))
    inputs = {"command": sl.Samples(TIMES[changes], COMMAND[changes], hold=True)}
    experiment = sl.Experiment(TIMES, {"x": x + SENSOR_NOISE * noise}, inputs=inputs)
    return sl.fit(_lag(), experiment, {"rate": sl.Unknown(1.2), "gain": sl.Unknown(0.8)}, progress=False, **keywords)


def lag_with_process_noise() -> dict[str, float]:
    fits = (_fit_lag(seed, PROCESS_NOISE, False, process_noise={"x": sl.Unknown()}) for seed in range(TRIALS))
    return shares(fits, {"rate": 1, "gain": 1, "process_noise(x)": PROCESS_NOISE})


def lag_with_process_noise_untold() -> dict[str, float]:
    return shares((_fit_lag(seed, PROCESS_NOISE, False) for seed in range(TRIALS)), {"rate": 1, "gain": 1})


def lag_with_coloured_noise() -> dict[str, float]:
    return shares((_fit_lag(seed, 0, True) for seed in range(TRIALS)), {"rate": 1, "gain": 1})


def _fit_surge(readings: np.ndarray, **keywords: object) -> sl.Fit:
    estimate = {name: sl.Unknown(1.02 * value) for name, value in surge.TRUTH.items()}
    experiment = sl.Experiment(surge.exact()[0], {"plenum.p": readings}, **keywords)
    return sl.fit(surge.model(), experiment, estimate, progress=False)


def surge_with_coloured_noise() -> dict[str, float]:
    pressure = surge.exact()[1]
    noises = (jitter.SENSOR_NOISE * _coloured(np.random.default_rng(seed), len(pressure)) for seed in range(TRIALS))
    return shares((_fit_surge(pressure + noise) for noise in noises), surge.TRUTH)


def surge_with_offset() -> dict[str, float]:
    records = (surge.record(seed)[1] + jitter.OFFSET for seed in range(TRIALS))
    fits = (_fit_surge(readings, offset={"plenum.p": sl.Unknown(0)}) for readings in records)
    return shares(fits, {**surge.TRUTH, "offset(plenum.p)": jitter.OFFSET})


def surge_with_jitter_and_offset() -> dict[str, float]:
    return shares(jitter.far_start_fits(TRIALS, seed=1), jitter.TRUTH)


STUDIES: dict[str, Callable[[], dict[str, float]]] = {
    "A lag, with process noise": lag_with_process_noise,
    "The same without `process_noise`": lag_with_process_noise_untold,
    "A lag, with coloured noise": lag_with_coloured_noise,
    "Surge, with coloured noise": surge_with_coloured_noise,
    "Surge, with an offset": surge_with_offset,
    "Surge, with process noise and an offset": surge_with_jitter_and_offset,
}
