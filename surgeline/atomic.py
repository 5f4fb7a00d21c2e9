"""Writing files so that a failure leaves the earlier ones whole."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path

from surgeline.errors import SurgelineError

PathLike = str | os.PathLike[str]


def check_targets(targets: Iterable[PathLike], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before a job begins, every target that `write_files` could not write. Nothing is left on disk."""
    paths = [Path(target) for target in targets]
    _check_names(paths, inputs)
    for path in paths:
        if _is_stream(path):
            continue
        # Missing folders are made when the file is written, so the nearest one that exists must take a new entry.
        folder = _nearest_existing(path)
        # Only a trial tells: permissions show neither a read-only disk nor a share's own rules.
        try:
            trial = _partial_in(folder)
            trial.touch()
            trial.unlink()
        except OSError as error:
            raise SurgelineError(f"Cannot write {path}: no file can be made in {folder} ({error.strerror}).") from None


def write_files(contents: Mapping[Path, str | bytes], inputs: Iterable[PathLike] = ()) -> None:
    """Write several files, text as UTF-8. None is replaced until all are complete on disk.

    A replaced file keeps its permissions, and a symbolic link keeps pointing to it. Missing folders are made.
    """
    _check_names(contents, inputs)
    staged: dict[Path, Path] = {}
    path = None
    try:
        for path, content in contents.items():
            data = content.encode() if isinstance(content, str) else content
            if _is_stream(path):
                path.write_bytes(data)
                continue
            target = Path(os.path.realpath(path))
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = _partial_in(target.parent)
            with staged[target].open("xb") as file:
                # Before the contents, so that a private file's are never open to others.
                _copy_permissions(target, staged[target])
                file.write(data)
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


def _check_names(targets: Iterable[Path], inputs: Iterable[PathLike]) -> None:
    """Refuse targets that cannot name a file, repeat each other, or must not be replaced."""
    sources = [Path(source) for source in inputs if os.path.exists(source)]
    seen: set[str] = set()
    for target in targets:
        if _exists(target):
            if target.is_dir():
                raise SurgelineError(f"Cannot write {target}: it is a folder. Give a file name.")
            if any(target.samefile(source) for source in sources):
                raise SurgelineError(f"Cannot write {target}: it is an input of this job. Choose another name.")
            if not os.access(target, os.W_OK):
                raise SurgelineError(f"Cannot write {target}: it is read-only.")
        if os.path.realpath(target) in seen:
            raise SurgelineError(f"Two outputs would both be written to {target}. Give each its own name.")
        seen.add(os.path.realpath(target))
    if folders := seen & {str(parent) for path in seen for parent in Path(path).parents}:
        raise SurgelineError(f"Cannot write {min(folders)}: it is also the folder of another output.")


def _exists(target: Path) -> bool:
    """Whether the target exists. An error if it never could, as below a file or under a name that is too long."""
    try:
        target.stat()
    except (FileNotFoundError, NotADirectoryError):
        nearest = _nearest_existing(target)
        if not nearest.is_dir():
            raise SurgelineError(f"Cannot write {target}: {nearest} is a file, not a folder.") from None
        return False
    except (OSError, ValueError) as error:
        raise SurgelineError(f"Cannot write {target}: {getattr(error, 'strerror', None) or error}.") from None
    return True


def _nearest_existing(target: Path) -> Path:
    """The nearest of the target's parents that exists."""
    for parent in Path(os.path.realpath(target)).parents:
        if os.path.exists(parent):
            return parent
    raise SurgelineError(f"Cannot write {target}: there is no such drive.")


def _is_stream(path: Path) -> bool:
    """Whether this is a device or a pipe, which is written to and not replaced."""
    return path.exists() and not path.is_file()


def _partial_in(folder: Path) -> Path:
    return folder / f".{os.urandom(8).hex()}.part"


def _copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode, group and owner of `old`, as far as `old` exists and the system allows."""
    with contextlib.suppress(OSError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        if hasattr(os, "chown"):
            # Any member may set the group, but only an administrator the owner.
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
