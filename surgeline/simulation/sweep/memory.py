"""Refusing a sweep before it fills the machine."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from pathlib import Path

from surgeline.errors import SurgelineError

#: Less than this is granted without asking the system.
SMALL = 2**28


def available_bytes() -> int:
    """The memory that this process could still use."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its own size.
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return int(status[2])
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(container_limit).read_text()))
    return min(limits)


def reserve(numbers: int, subject: str, remedy: str) -> None:
    """Refuse unless this many numbers fit comfortably."""
    if 8 * numbers > SMALL and 8 * numbers > 0.8 * (available := available_bytes()):
        needed = 8 * min(numbers, 10**300) / 1e9
        raise SurgelineError(
            f"{subject} would take {needed:.3g} GB of memory, and {available / 1e9:.3g} GB are available. {remedy}"
        )
