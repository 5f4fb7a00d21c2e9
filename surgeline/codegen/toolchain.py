"""Finding a C compiler, and the command that makes it build a shared library for this CPU."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import os
import platform
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from surgeline.codegen.build_error import BuildError
from surgeline.errors import SurgelineError

#: NumPy's name for each x86 extension that the loop gains from, and the compilers' name.
_EXTENSIONS = {
    "SSE41": "sse4.1",
    "AVX": "avx",
    "AVX2": "avx2",
    "FMA3": "fma",
    "AVX512F": "avx512f",
    "AVX512DQ": "avx512dq",
    "AVX512VL": "avx512vl",
}


@dataclass(frozen=True)
class Compiler:
    """A compiler that takes GCC's options."""

    command: tuple[str, ...]
    #: Changes when the compiler is replaced.
    identity: str
    family: str = "gcc"

    def library_command(
        self, sources: Sequence[str], target: str, options: Sequence[str] = (), system: str = sys.platform
    ) -> list[str]:
        """The command that builds a shared library. NaN, infinity and the order of operations are left alone."""
        linking = {"darwin": ["-dynamiclib", "-fPIC"], "win32": ["-shared"]}.get(system, ["-shared", "-fPIC"])
        common = ["-std=gnu99", "-fvisibility=hidden", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"]
        if self.family == "gcc":
            # GCC 12.2 can take its own addressing in a loop for a null pointer. It then drops the call, in silence.
            common += ["-fno-delete-null-pointer-checks"]
        if self.family == "gcc" and system == "win32":
            # MinGW cannot align the stack for AVX registers, and its runtime library is not on Python's search path.
            common += ["-static-libgcc", "-Wa,-muse-unaligned-vector-move"]
        libraries = [] if system == "win32" else ["-lm"]
        return [*self.command, *linking, *common, *options, *sources, "-o", target, *libraries]

    def processor_options(self) -> list[str]:
        """Options that use this CPU's vector units, then those of SURGELINE_CFLAGS.

        Each extension is named instead of `-march=native`, so a build's options say which CPUs can load it.
        """
        baseline = ["-mcpu=baseline"] if self.family == "zig" else []
        extensions = [f"-m{name}" for name in cpu_extensions()]
        return [*baseline, *extensions, *_words("SURGELINE_CFLAGS", os.environ.get("SURGELINE_CFLAGS", ""))]


def library_suffix(system: str = sys.platform) -> str:
    """How the name of a shared library ends."""
    return {"darwin": ".dylib", "win32": ".dll"}.get(system, ".so")


@functools.cache
def cpu_extensions() -> tuple[str, ...]:
    """The optional instructions that both this CPU and its operating system support."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return ()
    try:
        features = importlib.import_module("numpy._core._multiarray_umath").__cpu_features__
    except (ImportError, AttributeError):
        return ()
    return tuple(option for name, option in _EXTENSIONS.items() if features.get(name))


def find_compiler() -> Compiler | None:
    """The compiler named by CC if that is set; otherwise cc, gcc or clang on the PATH, or the `cc` extra's."""
    return _search(os.environ.get("CC", "").strip(), os.environ.get("PATH", os.defpath))


def require_compiler() -> Compiler:
    """The compiler, or an error that says how to get one."""
    if compiler := find_compiler():
        return compiler
    named = os.environ.get("CC", "").strip()
    cause = f"CC names {named!r}, which does not exist" if named else "none was found"
    remedy = "Correct or unset CC" if named else "Install gcc or clang, or run `pip install 'surgeline[cc]'`"
    raise BuildError(f"The native solver needs a C compiler, and {cause}.", f'{remedy}, or use solver="idas".')


@functools.lru_cache(maxsize=8)
def _search(named: str, path: str) -> Compiler | None:
    if named:
        words = [named] if os.path.isfile(named) else _words("CC", named)
        program = shutil.which(words[0], path=path)
        return _described(program, words[1:]) if program else None
    for name in ("cc", "gcc", "clang"):
        if (program := shutil.which(name, path=path)) and not _is_stub(program):
            return _described(program, [])
    package = importlib.util.find_spec("ziglang")
    if package and package.origin and (program := shutil.which("zig", path=os.path.dirname(package.origin))):
        return _described(program, ["cc"])
    return None


def _is_stub(program: str) -> bool:
    """Without the developer tools, macOS has a /usr/bin/cc that only offers to install them."""
    tools = ("/Library/Developer/CommandLineTools/usr/bin", "/Applications/Xcode.app", "/var/db/xcode_select_link")
    return sys.platform == "darwin" and program.startswith("/usr/bin/") and not any(map(os.path.exists, tools))


def _described(program: str, arguments: list[str]) -> Compiler:
    real = os.path.realpath(program)
    status = os.stat(real)
    names = " ".join(os.path.basename(word).lower() for word in (real, *arguments))
    family = "zig" if "zig" in names else "gcc" if "gcc" in names and sys.platform != "darwin" else "other"
    return Compiler((os.path.abspath(program), *arguments), f"{real} {status.st_size} {status.st_mtime_ns}", family)


def _words(variable: str, text: str) -> list[str]:
    try:
        return [word.strip('"') for word in shlex.split(text, posix=os.name != "nt")]
    except ValueError as error:
        raise SurgelineError(f"Cannot read the environment variable {variable}: {error}.") from None
