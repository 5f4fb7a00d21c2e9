import runpy
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def test_the_public_names_and_signatures_are_those_in_the_docs():
    """A public name is kept for good. After adding one, run: python docs/interface.py > docs/interface.md."""
    reference = runpy.run_path(str(DOCS / "interface.py"))["reference"]()
    assert reference.splitlines() == (DOCS / "interface.md").read_text(encoding="utf-8").splitlines()
