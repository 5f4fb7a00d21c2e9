"""What an exported module costs on a Cortex-M4F, measured while QEMU replays its test vectors."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from examples import cortex_m4

SOURCES = Path(__file__).parent / "c"


@dataclass(frozen=True)
class Footprint:
    #: Bytes of code and constants: its own, and with what it takes from libm.
    code: int
    flash: int
    state: int
    stack: int
    #: For each step.
    instructions: list[int]
    #: What it calls, and everything that linking it brings in.
    needs: list[str]
    linked: list[str]


def _output(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True, timeout=300).stdout


def _size(file):
    """Of text, data and zeroed data."""
    return [int(word) for word in _output("arm-none-eabi-size", file).splitlines()[1].split()[:3]]


def _symbols(file, *options):
    return [line.split()[-1] for line in _output("arm-none-eabi-nm", *options, file).splitlines()]


def measure(exported, source=None, options=()):
    """`source` stands in for the exported one. The vectors must match."""
    header, own, vectors = exported.files
    name, folder = header.stem, header.parent
    module, alone, holder, trace = (folder / file for file in ("module.o", "alone.elf", "holder.c", "trace.txt"))
    _output(*cortex_m4.COMPILER, *options, "-I", folder, "-c", source or own, "-o", module)
    _output(
        *cortex_m4.COMPILER, module, "-nostartfiles", f"-Wl,-e,{name}_step", "--specs=nano.specs", "-lm", "-o", alone
    )
    holder.write_text(f'#include "{name}.h"\n{name}_state state;\n')
    _output(*cortex_m4.COMPILER, "-c", holder, "-o", holder.with_suffix(".o"))
    code, data, zeroed = _size(module)
    assert data == zeroed == 0, "the module has mutable globals"

    probing = [SOURCES / "probe.c", f"-DSTEP={name}_step", f"-Wl,--wrap={name}_step"]
    command = cortex_m4.build(folder / "replay.elf", module, vectors, *probing)
    one_by_one = (
        ["-singlestep"] if "-singlestep" in _output(command[0], "-help") else ["-accel", "tcg,one-insn-per-tb=on"]
    )
    said = _output(*command, *one_by_one, "-d", "exec,nochain", "-D", trace)
    counts, inside = [], False
    with trace.open() as lines:  # One for each instruction, ending with the name of its function.
        for line in lines:
            if not inside and line.endswith(f" {name}_step\n"):
                counts.append(0)
                inside = True
            inside = inside and not line.endswith(f" __wrap_{name}_step\n")
            if inside:
                counts[-1] += 1
    trace.unlink()
    stack = int(re.search(r"stack (\d+)", said)[1])
    state = _size(holder.with_suffix(".o"))[2]
    return Footprint(code, sum(_size(alone)[:2]), state, stack, counts, _symbols(module, "-u"), _symbols(alone))
