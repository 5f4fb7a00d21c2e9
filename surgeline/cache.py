"""The user's cache folder. Whatever is wrong with it costs only time.

Every file's name begins with a key, which is the digest of all that its content depends on. So no entry is ever out
of date, and processes that make the same one at once need no lock.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from surgeline.atomic import write_file
from surgeline.errors import SurgelineError

#: Past this many files, the older half is removed.
MOST_FILES = 8000

#: The folder is the user's choice and may hold other files.
_OWN_NAME = r"[0-9a-f]{32}(\.sum|\.data|-[0-9a-f]{32}\.\w+)"


def cache_folder() -> Path:
    """SURGELINE_CACHE if that is set, otherwise the system's place for a user's caches."""
    if named := os.environ.get("SURGELINE_CACHE"):
        return Path(os.path.abspath(os.path.expanduser(named)))
    import platformdirs

    return platformdirs.user_cache_path("surgeline", appauthor=False)


def digest(data: bytes) -> str:
    """A key or a checksum."""
    return hashlib.sha256(data).hexdigest()[:32]


def store(files: Mapping[str, str | bytes]) -> None:
    """Write these files, each whole and in this order, if the cache can be written."""
    folder = cache_folder()
    with contextlib.suppress(OSError, SurgelineError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, content in files.items():
            write_file(folder / name, content)
        _prune(folder)


def remembered(question: object, answer: Callable[[], object]) -> Any:
    """What `answer` gives now or gave in an earlier process. `question` holds all that this depends on.

    Both are plain data. The answer is read back from JSON even when it is fresh, so it is the same either way.
    """
    return json.loads(remembered_bytes(question, lambda: json.dumps(answer()).encode()))


def remembered_bytes(question: object, answer: Callable[[], bytes]) -> bytes:
    """The same for any data. Its file begins with a line that holds the checksum."""
    key = digest(json.dumps(question).encode())
    with contextlib.suppress(OSError, ValueError):
        checksum, _, data = (cache_folder() / f"{key}.data").read_bytes().partition(b"\n")
        if checksum.decode() == digest(key.encode() + data):
            return data
    data = answer()
    store({f"{key}.data": f"{digest(key.encode() + data)}\n".encode() + data})
    return data


@functools.cache
def installation(package: str, *own_sources: Path | str) -> str | None:
    """A key that changes when another's package is replaced, or our code that uses it. None if that cannot be told.

    The package is not loaded. Its version would not tell two builds apart, so the marks of its files stand for it.
    """
    try:
        spec = importlib.util.find_spec(package)
        if spec is None or spec.origin is None:
            return None
        marks = list(map(_digest_of_file, own_sources))
        for path in sorted(Path(spec.origin).parent.iterdir()):
            if path.is_file():
                status = path.stat()
                marks.append(f"{path} {status.st_size} {status.st_mtime_ns}")
    except (OSError, ValueError):
        return None
    return digest(json.dumps(marks).encode())


def _digest_of_file(path: Path | str) -> str:
    with open(path, "rb", buffering=0) as file:
        return digest(file.read())


def _prune(folder: Path) -> None:
    names = os.listdir(folder)
    if len(names) <= MOST_FILES:
        return
    ours = [folder / name for name in names if re.fullmatch(_OWN_NAME, name)]
    for path in sorted(ours, key=os.path.getmtime)[: -MOST_FILES // 2]:
        path.unlink()
