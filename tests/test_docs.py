"""The docs are run.

A page's blocks are taken in order, in one namespace and an empty folder. A block whose first line is a comment with
only a file name, such as `# plant.toml`, is first written to that file. A `python` block is run, unless it is such a
file. A `toml` block with a `format` and `[components...]` is loaded, with the page's Python files as its components.
"""

import re
import shlex
import tomllib
from pathlib import Path

import click
import pytest

import surgeline as sl
from surgeline.cli import COMMANDS, program

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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
        named = re.match(r"# ([\w-]+\.(?:toml|py|csv))\n", text)
        path = Path(named[1] if named else f"line-{line}.toml")
        if named or language == "toml":
            path.write_text(text, encoding="utf-8")
        if language == "python" and named:
            parts.append(path)
        elif language == "python":
            exec(compile("\n" * (line - 1) + text, str(page), "exec"), namespace)
        elif language == "toml" and {"format", "components"} <= tomllib.loads(text).keys():
            assert sl.compile(sl.load(path, parts)).variables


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
