"""The C text behind CasADi external functions, which the native loop compiles in because it cannot link to them."""

from __future__ import annotations

from collections.abc import Iterable

import casadi as ca

#: By the function's name. Texts must not define the same identifier.
SOURCES: dict[str, str] = {}


def sources_of(callees: Iterable[ca.Function]) -> str:
    """The texts of those that have one, each once."""
    return "".join(SOURCES.get(name, "") for name in dict.fromkeys(callee.name() for callee in callees))
