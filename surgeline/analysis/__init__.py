"""Equilibria and what follows from them: linear models, margins, bifurcations and limit cycles."""

from surgeline.analysis.branches import continuation
from surgeline.analysis.linear import linearise
from surgeline.analysis.loop_margins import margins
from surgeline.analysis.point import Equilibrium
from surgeline.analysis.search import equilibria, equilibrium, trim

__all__ = ["Equilibrium", "continuation", "equilibria", "equilibrium", "linearise", "margins", "trim"]
