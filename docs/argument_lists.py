"""Has mkdocstrings show a docstring's lines of the form `name: meaning` as a list, and not run them together."""

import re

import griffe

ARGUMENT = re.compile(r"([a-z_][a-z_0-9]*(?:, [a-z_][a-z_0-9]*)*): ")


class ArgumentLists(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = "\n\n".join(map(as_list, obj.docstring.value.split("\n\n")))


def as_list(paragraph: str) -> str:
    if not ARGUMENT.match(paragraph):
        return paragraph
    return re.sub(f"(?m)^{ARGUMENT.pattern}", r"- `\1`: ", paragraph)
