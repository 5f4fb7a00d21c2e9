"""From the Dae as written to the one that the solvers run, in which nothing happens unseen."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

from surgeline.compiler.dae import Dae
from surgeline.compiler.events.additions import Additions
from surgeline.compiler.events.corners import find_corners
from surgeline.compiler.events.impulses import deliver_impulses
from surgeline.compiler.events.relations import Relations, classify
from surgeline.compiler.events.sliding import add_slides, with_means
from surgeline.symbolic.collecting import without_collecting
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.instructions import Instructions

#: These read the modes. Conditions and updates read the comparisons as written, as they do in Modelica: during an
#: instant a mode may be a round behind.
_HELD = ("ode", "alg", "delayed", "impulse_terms", "corners", "values")
_AS_WRITTEN = ("crossings", "margins")


class Watched(NamedTuple):
    """Two Daes with the same symbols, so that a point of one is a point of the other."""

    #: As written: for starts and analysis.
    plain: Dae
    #: With modes, slides, corners and impulses: for the drivers.
    running: Dae


@without_collecting()
def watch(dae: Dae) -> Watched:
    dynamics = Instructions([dae.dynamics])
    switches, joints = classify(dae, dynamics)
    additions = Additions(dae)
    running = find_corners(dae, dynamics, joints)
    if switches:
        running = _with_modes(running, switches, additions)
    running = deliver_impulses(running, additions)
    return Watched(additions.declared_in(dae), additions.added_to(running))


def _with_modes(dae: Dae, switches: list[Expression], additions: Additions) -> Dae:
    relations = Relations(switches, additions)
    names = (*_HELD, *_AS_WRITTEN)
    rewritten = relations.rewrite([*(getattr(dae, name) for name in names), *dae.updates])
    held = dict(zip(names, rewritten, strict=False))
    dae = dae.with_parts({name: held[name] for name in _HELD})
    slides = add_slides(dae, relations.surfaces, additions)
    if not slides:
        return dae
    means = {name: with_means(held[name], getattr(dae, name), slides) for name in names}
    updates = zip(rewritten[len(names) :], dae.updates, strict=True)
    return dataclasses.replace(dae.with_parts(means), updates=tuple(with_means(*pair, slides) for pair in updates))
