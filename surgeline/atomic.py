"""Writing files so that a failure leaves the earlier ones whole."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from surgeline.errors import SurgelineError

PathLike = str | os.PathLike[str]


def check_targets(targets: Iterable[PathLike], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse targets that are folders, repeat each other, or are one of the job's input files."""
    sources = [Path(source) for source in inputs if os.path.exists(source)]
    seen: set[str] = set()
    for target in map(Path, targets):
        if os.path.isdir(target):
            raise SurgelineError(f"Cannot write {target}: it is a folder. Give a file name.")
        if os.path.exists(target) and any(target.samefile(source) for source in sources):
            raise SurgelineError(f"Cannot write {target}: it is an input of this job. Choose another name.")
        if os.path.realpath(target) in seen:
            raise SurgelineError(f"Two outputs would both be written to {target}. Give each its own name.")
        seen.add(os.path.realpath(target))


def write_files(contents: Mapping[Path, str | bytes], inputs: Iterable[PathLike] = ()) -> None:
    """Write several files, text as UTF-8. None is replaced until all are complete on disk."""
    check_targets(contents, inputs)
    staged: dict[Path, Path] = {}
    path = None
    try:
        for path, content in contents.items():
            data = content.encode() if isinstance(content, str) else content
            if path.exists() and not path.is_file():  # A device or a pipe cannot be replaced.
                path.write_bytes(data)
                continue
            target = Path(os.path.realpath(path))
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(f".{os.urandom(8).hex()}.part")
            staged[target].write_bytes(data)
        for path, partial in staged.items():
            partial.replace(path)
    except OSError as error:
        raise SurgelineError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        for partial in staged.values():
            with contextlib.suppress(OSError):
                partial.unlink()


def write_file(path: PathLike, content: str | bytes, inputs: Iterable[PathLike] = ()) -> None:
    """Write one file atomically."""
    write_files({Path(path): content}, inputs)
