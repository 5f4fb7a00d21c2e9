"""Surge cycles whose period jitters, because the flow from the plenum is randomly disturbed."""

from __future__ import annotations

import numpy as np

import surgeline as sl
from benchmarks.identification import surge

#: The standard deviation of the disturbing flow, which takes a new value each second; and that of the sensor.
DISTURBANCE = 0.03
SENSOR_NOISE = 0.005
#: What that flow adds to the pressure in one second.
PROCESS_NOISE = DISTURBANCE / (4 * surge.TRUTH["B"] ** 2 * surge.LENGTH)
#: 5 % of the pressure rise at the start.
OFFSET = 0.03
TRUTH = {**surge.TRUTH, "offset(plenum.p)": OFFSET, "process_noise(plenum.p)": PROCESS_NOISE}
#: A record is this many seconds long, which is about four cycles, and has a sample every so many.
DURATION = 3000
INTERVAL = 6
TIMES = np.arange(0.0, DURATION + 1, INTERVAL)


def records(count: int, seed: int = 0) -> np.ndarray:
    """The readings of the plenum pressure, one record a row, by the classical Runge-Kutta method."""
    generator = np.random.default_rng(seed)

    def rates(state: np.ndarray, push: np.ndarray) -> np.ndarray:
        flow_rate, pressure_rate = surge.rates(*state, *surge.TRUTH.values(), np.sqrt)
        return np.array([flow_rate, pressure_rate + push])

    state = np.outer(surge.INITIAL, np.ones(count))
    pressures = [state[1]]
    for _ in range(DURATION):
        push = generator.normal(0, PROCESS_NOISE, count)
        first = rates(state, push)
        second = rates(state + first / 2, push)
        third = rates(state + second / 2, push)
        fourth = rates(state + third, push)
        state = state + (first + 2 * second + 2 * third + fourth) / 6
        pressures.append(state[1])
    return np.array(pressures)[::INTERVAL].T + generator.normal(0, SENSOR_NOISE, (count, len(TIMES)))


def fitted(readings: np.ndarray, factors: np.ndarray, told: bool = True) -> sl.Fit:
    """With an unknown offset, from starts that are these multiples of the truth. Unless `told`, without the keyword."""
    estimate = {
        name: sl.Unknown(value * factor) for (name, value), factor in zip(surge.TRUTH.items(), factors, strict=True)
    }
    experiment = sl.Experiment(TIMES, {"plenum.p": readings + OFFSET}, offset={"plenum.p": sl.Unknown(0)})
    process_noise = {"plenum.p": sl.Unknown()} if told else None
    return sl.fit(surge.model(), experiment, estimate, process_noise=process_noise, progress=False)


def far_start_fits(count: int = 20, told: bool = True, seed: int = 0) -> list[sl.Fit]:
    """The records go through the eight ways to be 30 % off in turn."""
    fits = []
    for number, readings in enumerate(records(count, seed)):
        factors = np.array([1.3 if number >> bit & 1 else 0.7 for bit in range(3)])
        fits.append(fitted(readings, factors, told))
    return fits


def worst_errors(fits: list[sl.Fit]) -> dict[str, float]:
    """For each unknown, its largest error as a share of the truth."""
    return {name: max(abs(fit.values[name] / TRUTH[name] - 1) for fit in fits) for name in fits[0].values}
