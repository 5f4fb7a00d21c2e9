"""The time and memory that a large log takes to load, beside `pandas.read_csv`.

`python -m benchmarks.logs 30 long` runs one kind of log, at 30 MB. Each reading has a process of its own, whose CPU
time and peak memory include the imports.
"""

from __future__ import annotations

import datetime
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.pages import table

MEGABYTES = 300
READINGS = 3
MOST_TIME = 3
MOST_MEMORY = 4
TAGS = [f"PT-{number}" for number in range(101, 109)]
START = datetime.datetime(2024, 1, 1)
ROWS_A_CHUNK = 10_000

# The peak comes from /proc, because `ru_maxrss` would also count the process that started this one.
_READ = """
import json, re, sys, time, warnings
warnings.simplefilter("ignore")
from {module} import {function} as read
read(sys.argv[1], **json.loads(sys.argv[2]))
print(time.process_time(), 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
"""


@dataclass
class Kind:
    what: str
    header: str
    #: The lines for one second, from its number and a value for each tag.
    lines: Callable[[int, list[float]], str]
    ending: str = ""
    encoding: str = "utf-8"
    #: What pandas must be told, and what surgeline must.
    dialect: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)


def _at(second: float) -> datetime.datetime:
    return START + datetime.timedelta(seconds=second)


def _numbers(second: int, values: list[float]) -> str:
    return f"{second / 1000:.3f}," + ",".join(f"{value:.3f}" for value in values) + "\n"


def _iso(second: int, values: list[float]) -> str:
    return f"{_at(second)}," + ",".join(f"{value:.7g}" for value in values) + "\n"


def _european(second: int, values: list[float]) -> str:
    cells = ("Bad" if value % 1 < 0.01 else f"{value:.2f}".replace(".", ",") for value in values)
    return f"{_at(second):%d.%m.%Y %H:%M:%S},{second % 997:03};" + ";".join(cells) + "\r\n"


def _american(second: int, values: list[float]) -> str:
    cells = ("Comm Fail" if value % 1 < 0.01 else f"{value:,.2f}" for value in values)
    return f'"{_at(second):%m/%d/%Y %I:%M:%S %p}","' + '","'.join(cells) + '"\r\n'


def _tabs(second: int, values: list[float]) -> str:
    return f"{_at(second):%d-%b-%y %H:%M:%S}\t" + "\t".join(f"{value:.3f}" for value in values) + "\r\n"


def _long(second: int, values: list[float]) -> str:
    lines = []
    for number, (tag, value) in enumerate(zip(TAGS, values, strict=True)):
        stamp = _at(second + number / 10).isoformat(timespec="milliseconds")
        lines.append(f"{tag},{stamp}Z,{value:.7g},{'Bad' if value % 1 < 0.01 else 'Good'}\n")
    return "".join(lines)


KINDS = {
    "numbers": Kind("Numbers only", ",".join(["t", *TAGS]), _numbers),
    "iso": Kind("ISO timestamps, and a last row that is cut off", ",".join(["", *TAGS]), _iso, "2025-01-01 00:00:00,1"),
    "european": Kind(
        "Windows-1252, decimal commas, 1 % `Bad`, a footer",
        ";".join(["Zeit", *(f"{tag} [°C]" for tag in TAGS)]),
        _european,
        "Ende des Exports\r\n",
        "cp1252",
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
    ),
    "american": Kind(
        "Quoted cells, AM and PM, thousands marks, 1 % `Comm Fail`",
        ",".join(["Time", *TAGS]),
        _american,
        dialect={"thousands": ","},
        keywords={"date_order": "mdy"},
    ),
    "utf16": Kind(
        "UTF-16, tabs, names of months",
        "\t".join(["Time", *TAGS]),
        _tabs,
        encoding="utf-16",
        dialect={"sep": "\t", "encoding": "utf-16"},
    ),
    "long": Kind("Long layout with qualities, each tag at its own times", "Tag,Timestamp,Value,Quality", _long),
}


def _chunks(kind: Kind) -> Iterator[str]:
    random = np.random.default_rng(1)
    yield kind.header + "\n"
    for first in range(0, sys.maxsize, ROWS_A_CHUNK):
        values = random.normal(1, 0.1, (ROWS_A_CHUNK, len(TAGS))) * np.geomspace(4, 9000, len(TAGS))
        yield "".join(kind.lines(second, row) for second, row in enumerate(values.tolist(), first))


def write(path: Path, kind: Kind, megabytes: float) -> None:
    with path.open("w", encoding=kind.encoding, newline="") as file:
        for chunk in _chunks(kind):
            file.write(chunk)
            if file.tell() >= megabytes * 1e6:
                break
        file.write(kind.ending)


def _cost(module: str, function: str, path: Path, keywords: dict[str, str]) -> list[float]:
    """Seconds of CPU time and peak bytes, each the least of a few readings."""
    command = [sys.executable, "-c", _READ.format(module=module, function=function), path, json.dumps(keywords)]
    readings = [subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split() for _ in range(READINGS)]
    return np.array(readings, float).min(axis=0).tolist()


def main(megabytes: float = MEGABYTES, names: Sequence[str] = tuple(KINDS)) -> None:
    rows = []
    for kind in (KINDS[name] for name in names):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            write(path, kind, megabytes)
            size = path.stat().st_size
            seconds, peak = _cost("surgeline", "read_measurements", path, kind.keywords)
            their_seconds, _ = _cost("pandas", "read_csv", path, kind.dialect)
        is_met = seconds <= MOST_TIME * their_seconds and peak <= MOST_MEMORY * size
        figures = f"{seconds:.1f}", f"{seconds / their_seconds:.1f}", f"{peak / 1e6:.0f}", f"{peak / size:.1f}"
        rows.append([kind.what, *figures, "met" if is_met else "MISSED"])
    header = ["CPU time, s", "against pandas", "peak memory, MB", "against the file"]
    print(table([f"log of {megabytes:g} MB", *header, f"within {MOST_TIME} and {MOST_MEMORY}"], rows))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]), names=sys.argv[2:] or tuple(KINDS))
