"""Renews the manual's pictures: `make pictures`, or `python docs/pictures.py NAME...` for some of them.

Each is drawn by the command or by an example, as a user would get it, and then made smaller. The picture of the report
needs Chromium, and that of the emulated controller needs the Arm compiler and QEMU.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL import Image

import surgeline as sl
from surgeline.atomic import write_file

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.parent / "examples"
DEMO = EXAMPLES / "centrifugal_surge.toml"
LOGGED_GAS = "molar_mass=18 g/mol, kappa=1.28, compressibility=0.95"

# These keep a picture near 50 kB. Each renewal stays in the repository's history for good.
WIDEST = 1200
COLOURS = 48

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    "--disable-component-update --disable-lcd-text --hide-scrollbars --window-size=1150,900"
)


def python(folder: Path, *words: str | Path) -> None:
    subprocess.run([sys.executable, *words], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def plot(*words: str | Path, folder: Path) -> Path:
    python(folder, "-m", "surgeline", *words, "--plot", "plot.png")
    return folder / "plot.png"


def script(path: Path, folder: Path) -> Path:
    python(folder, path)
    return folder / "out" / f"{path.stem}.png"


def diagram(folder: Path) -> Path:
    path = folder / "diagram.svg"
    path.write_text(sl.plots.plant_diagram(sl.load(folder / "trip.toml")), encoding="utf-8")
    return path


def report(folder: Path) -> Path:
    """The top of the tutorial's report, as a browser shows it."""
    browser = next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        sys.exit("The picture of the report needs Chromium on the PATH.")
    python(folder, "-m", "surgeline", "study", "trip.toml", "--set", "recycle.kv=1000", "--report", "study.html")
    flags = [*BROWSER_FLAGS.split(), f"--user-data-dir={folder / 'profile'}", f"--screenshot={folder / 'report.png'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium refuses to start as root without it.
    subprocess.run([browser, *flags, (folder / "study.html").as_uri()], check=True, capture_output=True)
    return folder / "report.png"


#: Each picture's name, and what draws it in a folder that holds the tutorial's files.
PICTURES: dict[str, Callable[..., Path]] = {
    **{path.stem: partial(plot, "run", path) for path in sorted(EXAMPLES.glob("*.toml"))},
    **{path.stem: partial(script, path) for path in sorted(EXAMPLES.glob("*.py"))},
    # As they stand, these examples draw nothing of interest.
    "gas_map": partial(plot, "map", EXAMPLES / "gas_map.csv"),
    "gas_log": partial(plot, "monitor", EXAMPLES / "gas_map.csv", EXAMPLES / "gas_log.csv", "--gas", LOGGED_GAS),
    "station": partial(plot, "run", EXAMPLES / "station.toml", "--set", "motor.trip_time=1 s"),
    "surge": partial(plot, "run", DEMO, "--stop", "2.25 s", "--output", "duct.m_flow", "--output", "plenum.p"),
    "bifurcation": partial(plot, "analyze", DEMO, "--vary", "throttle.gain=2e-4:8e-4"),
    "tutorial-map": partial(plot, "map", "map.csv"),
    "tutorial-trip": partial(plot, "run", "trip.toml"),
    "diagram": diagram,
    "report": report,
}


def write_tutorial_files(folder: Path) -> None:
    """Save each block whose first line is a comment with a file name, as the tutorial tells its reader to."""
    page = (DOCS / "tutorial-study.md").read_text(encoding="utf-8")
    for text, name in re.findall(r"(?s)```\w+\n(# (\S+)\n.*?)```", page):
        (folder / name).write_text(text, encoding="utf-8")


def shrunk(path: Path) -> bytes:
    image = Image.open(path).convert("RGB")
    image.thumbnail((WIDEST, WIDEST), Image.Resampling.HAMMING)
    # Unlike the median cut, this keeps a colour that only one thin line has. The k-means pass keeps greys grey.
    palette = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=100, dither=Image.Dither.NONE)
    buffer = io.BytesIO()
    palette.save(buffer, "png", optimize=True)
    return buffer.getvalue()


def main(names: list[str]) -> None:
    if unknown := sorted(set(names) - set(PICTURES)):
        sys.exit(f"There is no picture {', '.join(unknown)}. The pictures are {', '.join(PICTURES)}.")
    for name in names or PICTURES:
        with tempfile.TemporaryDirectory() as folder:
            write_tutorial_files(Path(folder))
            drawn = PICTURES[name](folder=Path(folder))
            if not drawn.exists():
                sys.exit(f"The example {name} wrote no out/{drawn.name}. Run it to see why.")
            content = shrunk(drawn) if drawn.suffix == ".png" else drawn.read_bytes()
        write_file(DOCS / "images" / f"{name}{drawn.suffix}", content)
        print(f"{name}{drawn.suffix}: {len(content) / 1000:.0f} kB", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
