"""What MkDocs needs beyond mkdocs.yml: the Python reference, equations as MathML, and lists as code hosts read them."""

import html
import importlib
import json
import logging
import re

from interface import LIBRARY, PACKAGES, RETURNED, public_members
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks")

#: The package of the library is left out, since components.md describes it.
REFERENCE_PAGES = {package: f"python/{package}.md" for package in PACKAGES if package not in LIBRARY}

EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)
ALIGNED = re.compile(r"\\begin\{aligned\}(.*)\\end\{aligned\}", re.S)
REMOTE_RESOURCE = re.compile(r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)"')
LIST_MARKER = re.compile(r"(?:[-*]|\d\.) ")
#: Python-Markdown wants an item's further lines this far in. A code host wants them as far in as the item's text.
LIST_INDENT = 4


def on_config(config: MkDocsConfig) -> None:
    python = section(section(config.nav, "Reference"), "Python")
    python += [{package: path} for package, path in REFERENCE_PAGES.items()]


def section(entries: list, title: str) -> list:
    return next(entry[title] for entry in entries if isinstance(entry, dict) and title in entry)


def on_files(files: Files, config: MkDocsConfig) -> None:
    for package, path in REFERENCE_PAGES.items():
        files.append(File.generated(config, path, content=reference_page(package)))


def reference_page(package: str) -> str:
    """A page that asks mkdocstrings for each public name, with the members that interface.md pins."""
    module = importlib.import_module(package)
    blocks = [f"# {package}", module.__doc__]
    for name in sorted(module.__all__, key=str.lower):
        item = getattr(module, name)
        options = {}
        if isinstance(item, type):
            options = {"members": list(public_members(item)), "merge_init_into_class": name not in RETURNED}
        blocks.append(f"::: {package}.{name}\n    options: {json.dumps(options)}")
        if name in RETURNED:
            blocks.append(f"You do not build `{name}` yourself: you get it from {RETURNED[name]}.")
    return "\n\n".join(blocks)


def on_page_markdown(markdown: str, **_: object) -> str:
    """Indent the further lines of each list item as Python-Markdown wants them."""
    lines = []
    shift = ""
    is_fenced = False
    for line in markdown.split("\n"):
        if line.startswith("```"):
            is_fenced = not is_fenced
        if line.startswith(" "):
            line = shift + line
        elif line:
            marker = None if is_fenced else LIST_MARKER.match(line)
            shift = " " * (LIST_INDENT - marker.end()) if marker else ""
        lines.append(line)
    return "\n".join(lines)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Typeset the equations now, so that a reader needs no script or font from the network."""
    return EQUATION.sub(lambda found: typeset(html.unescape(found[2]), found[1] == "div", page), content)


def typeset(latex: str, is_block: bool, page: Page) -> str:
    if not is_block:
        return mathml(latex, "inline", page)
    rows = [latex]
    # Each row starts at the margin. If they were aligned, one long left side would push all the others out of sight.
    if aligned := ALIGNED.fullmatch(latex.strip()):
        rows = [row.replace("&", "", 1) for row in aligned[1].split("\\\\\n")]
    return f'<div class="equation" data-search-exclude>{"".join(mathml(row, "block", page) for row in rows)}</div>'


def mathml(latex: str, display: str, page: Page) -> str:
    markup = convert(latex, display=display)
    # The converter passes on a command that it does not know as text.
    for command in sorted(set(re.findall(r"\\[A-Za-z]+", markup))):
        log.warning(f"{page.file.src_uri} has an equation with {command}, which cannot be typeset.")
    # The point in a name such as inlet.p is no operator, and takes no space.
    return markup.replace("<mo>&#x0002E;</mo>", "<mtext>.</mtext>")


def on_post_page(output: str, page: Page, **_: object) -> None:
    """Fail the build if a page, or a new version of the theme, loads anything from another host."""
    for address in REMOTE_RESOURCE.findall(output):
        log.warning(f"{page.file.src_uri} loads {address}, so the site would need a network.")
