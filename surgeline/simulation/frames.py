"""Results and sweeps as pandas and xarray objects. Neither package is needed until one is asked for."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from surgeline.errors import SurgelineError


def _package(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise SurgelineError(f"to_{name}() needs {name}. Install it with `pip install {name}`.") from None


def _chosen(result: Any, outputs: Sequence[str] | None) -> dict[str, np.ndarray]:
    names = result if outputs is None else [outputs] if isinstance(outputs, str) else outputs
    return {name: result[name] for name in names}


def run_frame(result: Any, outputs: Sequence[str] | None) -> Any:
    pandas = _package("pandas")
    frame = pandas.DataFrame(_chosen(result, outputs), index=pandas.Index(result.t, name="time"))
    frame.attrs["units"] = {"time": "s", **{name: result.unit(name) for name in frame.columns}}
    return frame


def run_dataset(result: Any, outputs: Sequence[str] | None) -> Any:
    xarray = _package("xarray")
    data = {name: ("time", values, {"units": result.unit(name)}) for name, values in _chosen(result, outputs).items()}
    return xarray.Dataset(data, {"time": ("time", result.t, {"units": "s"})}, {"solver": result.solver})


def _swept(runs: Any, taken: dict[str, np.ndarray]) -> dict[str, tuple[np.ndarray, str]]:
    """The swept values with their units. A swept initial value shares its name with a trajectory, and gives way."""
    return {
        f"initial({name})" if name in taken else name: (values, runs.unit(name)) for name, values in runs.values.items()
    }


def sweep_frame(runs: Any, outputs: Sequence[str] | None) -> Any:
    pandas, arrays = _package("pandas"), _chosen(runs, outputs)
    swept = _swept(runs, arrays)
    columns = {**{name: values for name, (values, _) in swept.items()}, "ok": runs.ok, **arrays}
    index = pandas.RangeIndex(len(runs), name="run")
    if any(values.ndim == 2 for values in arrays.values()):
        index = pandas.MultiIndex.from_product([index, runs.t], names=["run", "time"])
        columns = {name: v.ravel() if v.ndim == 2 else np.repeat(v, len(runs.t)) for name, v in columns.items()}
    frame = pandas.DataFrame(columns, index=index)
    frame.attrs["units"] = {name: unit for name, (_, unit) in swept.items()} | {
        name: runs.unit(name) for name in arrays
    }
    return frame


def sweep_dataset(runs: Any, outputs: Sequence[str] | None) -> Any:
    xarray, arrays = _package("xarray"), _chosen(runs, outputs)
    data = {name: (("run", "time")[: v.ndim], v, {"units": runs.unit(name)}) for name, v in arrays.items()}
    swept = {name: ("run", values, {"units": unit}) for name, (values, unit) in _swept(runs, arrays).items()}
    coordinates = {
        "run": np.arange(len(runs)),
        "time": ("time", runs.t, {"units": "s"}),
        "ok": ("run", runs.ok),
        **swept,
    }
    return xarray.Dataset(data, coordinates, {"solver": runs.solver})
