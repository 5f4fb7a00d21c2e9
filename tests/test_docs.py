"""The docs are run.

A page's blocks are taken in order, in one namespace and an empty folder. A block whose first line is a comment with
only a file name, such as `# plant.toml`, is first written to that file. A `python` block is run, unless it is such a
file. A `toml` block with a `format` and `[components...]` is loaded, with the page's Python files as its components.
The commands of the tutorial of a study are run too, and must print the `text` blocks that follow them.
"""

import re
import shlex
import tomllib
from pathlib import Path

import click
import pytest

import surgeline as sl
from surgeline.cli import COMMANDS, main, program

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FILE_NAME = re.compile(r"# ([\w-]+\.(?:toml|py|csv))\n")


def blocks(page):
    """Each fenced block's language, first line number and text."""
    text = page.read_text(encoding="utf-8")
    for found in re.finditer(r"^( *)```(\w*)\n(.*?)^ *```$", text, re.M | re.S):
        yield found[2], text.count("\n", 0, found.start(3)) + 1, re.sub(rf"(?m)^{found[1]}", "", found[3])


def pages_with(*languages):
    chosen = [page for page in PAGES if any(language in languages for language, _, _ in blocks(page))]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.mark.slow
@pages_with("python", "toml")
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, parts = {"__name__": "__main__"}, []
    for language, line, text in blocks(page):
        named = FILE_NAME.match(text)
        path = Path(named[1] if named else f"line-{line}.toml")
        if named or language == "toml":
            path.write_text(text, encoding="utf-8")
        if language == "python" and named:
            parts.append(path)
        elif language == "python":
            exec(compile("\n" * (line - 1) + text, str(page), "exec"), namespace)
        elif language == "toml" and {"format", "components"} <= tomllib.loads(text).keys():
            assert sl.compile(sl.load(path, parts)).variables


@pytest.mark.slow
def test_the_commands_of_the_study_tutorial_print_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    statuses = []
    for language, _, text in blocks(ROOT / "docs" / "tutorial-study.md"):
        if named := FILE_NAME.match(text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "sh":
            statuses.append(main(shlex.split(text)[1:]))
            printed, warned = capsys.readouterr()
            assert warned == ""
        elif language == "text":
            assert set(text.splitlines()) <= set(printed.splitlines())
    assert statuses == [0, 0, 0, 3, 0, 0]  # Only the study with the small valve fails.


@pages_with("sh", "bash", "console")
def test_the_commands_on_a_page_have_the_options_that_it_uses(page):
    for language, _, text in blocks(page):
        lines = re.findall(r"(?m)^(?:\$ )?(?:\.venv/bin/)?surgeline (.*)", text.replace("\\\n", " "))
        for line in lines if language in ("sh", "bash", "console") else ():
            command, words = program(COMMANDS), shlex.split(re.split(r" [>|] ", line)[0], comments=True)
            while isinstance(command, click.Group) and not words[0].startswith("-"):
                command = command.commands[words.pop(0)]
            if not {"--help", "--version"} & set(words):
                assert command.make_context("surgeline", words).args == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_on_a_page_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {page.name for page in (ROOT / "docs").glob("*.md")} - {"index.md"}
    assert sorted(name for name in pages if f"(docs/{name})" not in readme) == []


def test_the_gallery_has_every_example_with_its_picture():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    examples = [path for path in (ROOT / "examples").iterdir() if path.suffix in (".toml", ".py", ".csv")]
    assert [path.name for path in examples if f"`{path.name}`" not in gallery] == []
    assert [path.name for path in examples if f"(images/{path.stem}.png)" not in gallery] == []


def test_the_version_is_the_same_wherever_it_stands():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"] == sl.__version__
    assert f"\nversion: {sl.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def leaves(command, name):
    if not isinstance(command, click.Group):
        return [(name, command)]
    return [leaf for key, inner in command.commands.items() for leaf in leaves(inner, f"{name} {key}")]


def test_the_command_reference_has_every_command_and_option():
    text = (ROOT / "docs" / "command.md").read_text(encoding="utf-8")
    wanted = {
        word
        for name, command in leaves(program(COMMANDS), "surgeline")
        for word in (name, *(o for p in command.params for o in p.opts if o.startswith("--")))
    }
    assert sorted(word for word in wanted if not re.search(rf"{word}(?![\w-])", text)) == []
