"""Equilibria and what follows from them: linear models, margins, bifurcations and limit cycles."""

from surgeline.analysis import gain_bounds
from surgeline.analysis.branches import continuation
from surgeline.analysis.cycles import limit_cycle
from surgeline.analysis.grids import region_of_attraction, stability_chart
from surgeline.analysis.linear import linearise
from surgeline.analysis.loop_margins import margins
from surgeline.analysis.point import Equilibrium
from surgeline.analysis.search import equilibria, equilibrium
from surgeline.analysis.surge import surge_line
from surgeline.analysis.trimming import trim

__all__ = [
    "Equilibrium",
    "continuation",
    "equilibria",
    "equilibrium",
    "gain_bounds",
    "limit_cycle",
    "linearise",
    "margins",
    "region_of_attraction",
    "stability_chart",
    "surge_line",
    "trim",
]
