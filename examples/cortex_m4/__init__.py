"""Building C for a Cortex-M4F, and running it on QEMU with this machine's standard input and output.

On Debian: apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm
"""

import shutil
import subprocess
from pathlib import Path

COMPILER = [
    "arm-none-eabi-gcc",
    "-mcpu=cortex-m4",
    "-mthumb",
    "-mfloat-abi=hard",
    "-mfpu=fpv4-sp-d16",
    "-std=gnu99",
    "-O2",
]
EMULATOR = ["qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-monitor", "none", "-serial", "none"]

#: The tools that this machine lacks.
MISSING = [tool for tool in (COMPILER[0], EMULATOR[0]) if not shutil.which(tool)]


def build(target, *sources):
    """Link a program, and give the command that runs it. Options may be among the sources."""
    linking = ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-lm"]
    subprocess.run([*COMPILER, *sources, Path(__file__).parent / "startup.c", *linking, "-o", target], check=True)
    return [*EMULATOR, "-semihosting-config", "enable=on,target=native", "-kernel", str(target)]
