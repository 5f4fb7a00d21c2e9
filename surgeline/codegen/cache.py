"""Shared libraries built from C text, kept by content in the user's cache folder.

An entry is a library, named after its key and its own checksum, and a small file named after the key that holds the
checksum. Each appears by renaming, the library first, so processes that build at once need no lock. A library whose
checksum is wrong is never loaded, since a truncated one can crash the loader.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import platform
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import casadi as ca

from surgeline.cache import cache_folder, digest, store
from surgeline.codegen.build_error import BuildError
from surgeline.codegen.callees import callee_code
from surgeline.codegen.toolchain import Compiler, library_suffix, require_compiler
from surgeline.errors import SurgelineError

#: The hand-written C.
SOURCE_FOLDER = Path(__file__).parent / "c"
#: Its files include each other by name alone, so that an export can put them all in one folder.
_INCLUDE_FOLDERS = (SOURCE_FOLDER, SOURCE_FOLDER / "driver", SOURCE_FOLDER / "sweep")

#: These passes of GCC find nothing to do in printed code, and take a quarter of its time.
_IDLE_ON_PRINTED = ["-fno-tree-dse", "-fno-dse", "-fno-tree-fre", "-fno-tree-dominator-opts", "-fno-tree-bit-ccp"]
#: The last few cells of a loop are not worth a further copy of its body for shorter vectors.
_ONE_VECTOR_LOOP = "--param=vect-epilogues-nomask=0"

_loaded: dict[str, ctypes.CDLL] = {}
_locks: dict[str, threading.Lock] = {}


@dataclass(frozen=True)
class Unit:
    """The text of one library, which may include the hand-written files."""

    text: str
    #: What follows -O.
    optimisation: str = "1"
    #: Whether the compiler should vectorise loops. On short arrays that were just written one by one, it only slows.
    vectorise: bool = False
    #: Whether all its work is in printed functions, which compute nothing twice and store nothing in vain.
    is_printed: bool = False
    #: Whether a product and a sum may become one instruction, which rounds once. The compiler chooses where.
    may_fuse: bool = True
    #: The CasADi functions whose code it holds. If it does not build, one of them may be to blame.
    callees: Sequence[ca.Function] = field(default=(), compare=False)


def load(*units: Unit) -> list[ctypes.CDLL]:
    """The units' libraries. Those that are not in the cache are built side by side."""
    compiler = require_compiler()
    keys = [_key(unit, compiler) for unit in units]
    missing = {key: unit for key, unit in zip(keys, units, strict=True) if key not in _loaded and not _fetch(key)}
    if missing:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(len(missing)) as pool:
            builds = {key: pool.submit(_build, key, unit, compiler) for key, unit in missing.items()}
        for key, build in builds.items():
            if error := build.exception():
                raise _blamed(error, missing[key])
    return [_loaded[key] for key in keys]


def begin_building(*units: Unit) -> None:
    """Let the C compiler work while Python writes the next unit. `load` waits for these, and reports any failure."""

    def build() -> None:
        # A pool cannot start once Python has begun to exit, which is a RuntimeError.
        with contextlib.suppress(SurgelineError, RuntimeError):
            # Without callees, since blaming one would use CasADi from this thread.
            load(*(replace(unit, callees=()) for unit in units))

    compiler = require_compiler()
    keys = [_key(unit, compiler) for unit in units]
    if not all(key in _loaded or _fetch(key) for key in keys):
        threading.Thread(target=build).start()


def _blamed(error: BaseException, unit: Unit) -> BaseException:
    """The error of a build; or one that names a callee, if the compiler takes other code but not that one's."""
    if not isinstance(error, BuildError) or not unit.callees or _trial_error(""):
        return error
    for callee in unit.callees:
        # The exported function keeps the callee's code from being dropped before it is linked.
        user = "SL_API void sl_trial(const real *arguments, real *results) { call0(arguments, results); }\n"
        if refusal := _trial_error(callee_code([callee], "sl_trial_callee") + user):
            cause = f"The function {callee.name()!r} cannot be built as C, though the compiler works."
            return BuildError(cause, details=refusal.details or refusal.cause)
    return error


def _trial_error(code: str) -> BuildError | None:
    try:
        load(Unit(f'#include "real.h"\n{code}'))
    except BuildError as error:
        return error
    return None


def source_files() -> dict[str, Path]:
    """The hand-written C files, by name."""
    return {path.name: path for folder in _INCLUDE_FOLDERS for path in sorted(folder.glob("*.[ch]"))}


@functools.cache
def _sources_digest() -> str:
    return digest(b"".join(path.read_bytes() for path in source_files().values()))


def _options(unit: Unit, compiler: Compiler) -> list[str]:
    extra = ["-ftree-vectorize" if unit.vectorise else "-fno-tree-vectorize", "-fno-tree-slp-vectorize"]
    extra += [] if unit.may_fuse else ["-ffp-contract=off"]
    # At the quicker level, GCC fuses multiplications with additions only when asked to.
    extra += ["-fexpensive-optimizations"] if compiler.family == "gcc" else []
    # Tracing each token through its macros serves only the wording of errors.
    extra += ["-ftrack-macro-expansion=0"] if compiler.family == "gcc" else []
    extra += [*_IDLE_ON_PRINTED, _ONE_VECTOR_LOOP] if compiler.family == "gcc" and unit.is_printed else []
    return [f"-O{unit.optimisation}", "-g0", *extra, *compiler.processor_options()]


def _key(unit: Unit, compiler: Compiler) -> str:
    command = compiler.library_command([], "", _options(unit, compiler))
    parts = [sys.platform, platform.machine(), compiler.identity, *command, _sources_digest(), unit.text]
    return digest("\0".join(parts).encode(errors="replace"))


def _fetch(key: str) -> bool:
    """Load an entry if it is there and whole."""
    folder = cache_folder()
    try:
        checksum = (folder / f"{key}.sum").read_text("ascii")
        path = folder / f"{key}-{checksum}{library_suffix()}"
        if digest(path.read_bytes()) != checksum:
            return False
        _loaded[key] = ctypes.CDLL(str(path))
    except (OSError, ValueError):
        return False
    return True


def _build(key: str, unit: Unit, compiler: Compiler) -> None:
    with _locks.setdefault(key, threading.Lock()):
        if key in _loaded:
            return
        try:
            with _workshop() as folder:
                (folder / "unit.c").write_text(unit.text, "utf-8")
                target = folder / f"{key}{library_suffix()}"
                options = [*_options(unit, compiler), *(f"-I{included}" for included in _INCLUDE_FOLDERS)]
                _run(compiler.library_command(["unit.c"], target.name, options), folder)
                _store(key, target.read_bytes())
                if not _fetch(key):
                    _loaded[key] = ctypes.CDLL(str(target))
        except OSError as error:
            raise BuildError(f"Cannot build the native solver: {error}.") from None


def _run(command: Sequence[str], folder: Path) -> None:
    import subprocess

    environment = dict(os.environ)
    if not os.access(os.path.expanduser("~"), os.W_OK):  # Zig insists on a cache of its own.
        environment.setdefault("ZIG_GLOBAL_CACHE_DIR", str(folder / "zig"))
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode:
        said = "\n".join((done.stderr or done.stdout).strip().splitlines()[:12])
        cause = f"The C compiler {command[0]} failed with status {done.returncode}."
        raise BuildError(cause, 'Set CC to a working gcc or clang, or use solver="idas".', said)


@contextlib.contextmanager
def _workshop() -> Iterator[Path]:
    """A private folder for one build. Windows keeps the file of a library that was loaded from there."""
    import tempfile

    with tempfile.TemporaryDirectory(prefix="surgeline-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def _store(key: str, library: bytes) -> None:
    """Keep a library if the cache can be written. If not, the next process builds it again."""
    checksum = digest(library)
    store({f"{key}-{checksum}{library_suffix()}": library, f"{key}.sum": checksum})
