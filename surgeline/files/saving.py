"""`save`: one call for plants, results and sweeps."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from surgeline.atomic import PathLike, write_file
from surgeline.errors import SurgelineError
from surgeline.modeling import Component


def save(
    item: Any, path: PathLike, *, parameters: Mapping[str, Any] | None = None, outputs: Sequence[str] | None = None
) -> None:
    """Write a System as a plant file, a Result as .csv or .npz, or a Sweep as .npz.

    parameters: for a System, values to write in place of its own, such as a fit's.
    outputs: for a Result or a Sweep, the variables to write; by default all.

    `load` reads a plant file back as the same plant; a class from outside the library is written by its name, and
    must be offered again then. `load_result` reads .npz back without loss.
    """
    if not isinstance(path, str | os.PathLike):
        raise SurgelineError(
            f"save takes what to save and then a file name, but the second is a {type(path).__name__}."
        )
    if isinstance(item, Component):
        from surgeline.files.plants.writer import written

        if outputs is not None:
            raise SurgelineError("`outputs` is for results. For a plant file, set plant.settings['outputs'].")
        text, files = written(item, Path(path).parent, parameters or {})
        return write_file(path, text, files)
    from surgeline.files.results import result_bytes, result_format
    from surgeline.simulation.result import Result
    from surgeline.simulation.sweep.result import Sweep

    if not isinstance(item, Result | Sweep):
        raise SurgelineError(f"save writes a System, a Result or a Sweep, not a {type(item).__name__}.")
    if parameters is not None:
        raise SurgelineError("`parameters` is for plant files. A result keeps those that it was run with.")
    return write_file(path, result_bytes(item, result_format(path), [outputs] if isinstance(outputs, str) else outputs))
