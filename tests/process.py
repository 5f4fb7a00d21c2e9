"""What the tests of process plants share."""

import itertools
from pathlib import Path

import surgeline as sl

EXAMPLES = Path(__file__).parents[1] / "examples"
#: Of air, in J/(kg K).
R = 8.314462618 / 0.0289647
CP = 3.5 * R


def line(**parts):
    """A System whose parts are joined in a row, each outlet to the next inlet."""
    plant = sl.System(**parts)
    names = [name for name, part in parts.items() if hasattr(part, "port") or hasattr(part, "inlet")]
    for before, after in itertools.pairwise(names):
        ends = (before, "outlet"), (after, "inlet")
        plant.connect(*(f"{name}.{'port' if hasattr(parts[name], 'port') else side}" for name, side in ends))
    return plant
