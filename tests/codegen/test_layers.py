"""The files of the C driver call each other one way."""

import re
import subprocess

import pytest

from surgeline.codegen.cache import SOURCE_FOLDER
from surgeline.codegen.loop_source import DRIVER_FILES, STIFF_LANES, STIFF_STEPPER, SWEEP_DRIVER
from surgeline.codegen.toolchain import require_compiler
from surgeline.simulation.start.native.library_text import operations_code, start_unit

FOLDER = SOURCE_FOLDER / "driver"
LAYERS = re.findall(r"^ \*     (\w+)  ", (FOLDER / "run.h").read_text(), re.MULTILINE)


def test_the_described_layers_are_those_that_are_built():
    assert [f"{layer}.c" for layer in LAYERS] == list(DRIVER_FILES)
    assert {path.stem for path in FOLDER.glob("*.[ch]")} == set(LAYERS)


def test_no_layer_includes_a_later_one():
    for path in FOLDER.glob("*.[ch]"):
        included = set(re.findall(r'#include "(\w+)\.h"', path.read_text()))
        later = set(LAYERS[LAYERS.index(path.stem) + 1 :])
        assert not included & later, path.name


def test_each_layer_includes_what_it_calls(tmp_path):
    sources = [FOLDER / name for name in DRIVER_FILES]
    command = [*require_compiler().command, "-c", "-Wall", "-Werror", f"-I{SOURCE_FOLDER}", *sources]
    subprocess.run(command, cwd=tmp_path, check=True)


@pytest.mark.parametrize("name", ["stiff stepper", "stiff lanes", "sweep", "starts"])
def test_the_code_that_all_plants_share_gives_no_warning(name, tmp_path):
    # Newer compilers refuse some of what this one only warns of, such as a pointer of the wrong type.
    units = {"stiff stepper": STIFF_STEPPER, "stiff lanes": STIFF_LANES, "sweep": SWEEP_DRIVER}
    unit = units.get(name) or start_unit(operations_code(), lanes=8)
    (tmp_path / "unit.c").write_text(unit.text)
    compiler = require_compiler()
    folders = [f"-I{folder}" for folder in (SOURCE_FOLDER, FOLDER, SOURCE_FOLDER / "sweep")]
    options = ["-c", "-Wall", "-Werror", *compiler.processor_options(), *folders]
    subprocess.run([*compiler.command, *options, "unit.c"], cwd=tmp_path, check=True)
