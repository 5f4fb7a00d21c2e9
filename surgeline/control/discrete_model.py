"""A plant as a map over one period, with its slopes. Kalman filters and predictive controllers are made from it.

A substep is the exponential Rosenbrock-Euler method: the plant is linearised, and the linear system is solved. That is
exact for a linear plant and of second order otherwise. It is stable for stiff plants, it keeps steady states, and the
slopes come with it at almost no cost.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from surgeline.compiler.fixed_step.discretisation import DOUBLE
from surgeline.compiler.fixed_step.iteration import newton
from surgeline.compiler.fixed_step.routines import Routines
from surgeline.control.matrices import Solve, integrated_exponential, solved
from surgeline.control.plant_model import PlantModel
from surgeline.control.sample_lines import SampleLines
from surgeline.errors import SurgelineError
from surgeline.modeling import Expression
from surgeline.symbolic.columns import column
from surgeline.symbolic.failing_calls import needing_derivatives

#: The work of a substep grows with the cube of this.
MOST_STATES = 60
#: A substep fails if it moves a state this many times as far as the state's own rate would. The plant then runs away
#: from where it was linearised, as in deep surge, by a factor of about 40 within the substep.
RUNAWAY = 10.0


class Point(NamedTuple):
    """Where the plant is at a tick."""

    t: ca.MX
    x: ca.MX
    #: A guess will do.
    z: ca.MX
    lines: ca.MX
    #: The `varied` names, then the `known` ones. They are held over the period.
    given: ca.MX


class Slopes(NamedTuple):
    """The derivatives of a Point, with a column for each direction."""

    x: ca.MX
    lines: ca.MX
    varied: ca.MX


class Linearised(NamedTuple):
    """Some expressions at a point. A loop that was not solved makes their values NaN."""

    value: ca.MX
    by_x: ca.MX
    by_w: ca.MX
    by_varied: ca.MX
    z: ca.MX

    def along(self, x: ca.MX, w: ca.MX, varied: ca.MX) -> ca.MX:
        """Their derivatives, from those of the arguments."""
        # A dense product is several times as fast for each term as a sparse one.
        slopes = ca.densify(self.by_x) @ x
        for jacobian, argument in ((self.by_w, w), (self.by_varied, varied)):
            if jacobian.nnz() and argument.nnz():
                slopes += ca.densify(jacobian) @ argument
        return ca.densify(slopes)


class DiscreteModel:
    """`varied` and `known` name the inputs, parameters and Discretes that are arguments. Only `varied` have slopes."""

    def __init__(
        self,
        plant: PlantModel,
        period: float,
        substeps: int,
        varied: Sequence[str],
        known: Sequence[str],
        solve: Solve = solved,
    ) -> None:
        dae = plant.dae
        if len(dae.states) > MOST_STATES:
            raise SurgelineError(
                f"{dae.name} has {len(dae.states)} states, and a filter or a predictive controller takes "
                f"{MOST_STATES} at most. Make it from a simpler plant."
            )
        self.plant = plant
        self.period = period
        self.lines = SampleLines(plant, period)
        self._substeps = substeps
        self._solve = solve
        self._given = [*varied, *known]
        self._varied = plant.symbols(varied)
        self._arguments = [dae.t, dae.x, dae.z, dae.w, plant.symbols(self._given)]
        self._alg = plant.frozen(dae.alg, self._given)
        self._loops = self._loop_solver() if dae.algebraics else None
        self._rates = self._linearising("rates", dae.ode)
        self._sources = self._linearising("sources", dae.delayed)

    def reader(self, names: Sequence[str]) -> ca.Function:
        """What `read` needs to give these variables."""
        return self._linearising("variables", column(map(self.plant.dae.expression, names)))

    def has_memory(self, reader: ca.Function, row: int) -> bool:
        """Whether one of a reader's variables depends on a state or on a delayed signal."""
        patterns = Linearised(*(reader.sparsity_out(index) for index in range(reader.n_out())))
        return row in patterns.by_x.row() or row in patterns.by_w.row()

    def read(self, reader: ca.Function, point: Point, slopes: Slopes | None = None) -> tuple[ca.MX, ca.MX, ca.MX]:
        """Some variables at a tick, their slopes, and the solved z."""
        slopes = slopes or self._no_slopes()
        at_tick = self.lines.at_tick()
        found = Linearised(*reader(point.t, point.x, point.z, at_tick @ point.lines, point.given))
        return found.value, found.along(slopes.x, at_tick @ slopes.lines, slopes.varied), found.z

    def advance(
        self, point: Point, slopes: Slopes | None = None, push: ca.MX | float = 0, period: ca.MX | float | None = None
    ) -> tuple[Point, Slopes]:
        """The point and its slopes a period later. `push` is the slope of a disturbance on the states' rates.

        A plant without dead times may be given another `period` than its own.
        """
        if period is None:
            period = self.period
        slopes = slopes or self._no_slopes()
        sources = ca.MX(0, 1)
        source_slopes = ca.MX(0, slopes.x.size2())
        z = point.z
        if self.lines.size:
            sources, source_slopes, z = self.read(self._sources, point, slopes)

        step = period / self._substeps
        # The exponential is taken of the plant in scaled states.
        ratios = ca.DM(np.outer(self.plant.x_scales, 1 / self.plant.x_scales))
        x = point.x
        x_slopes = slopes.x
        for substep in range(self._substeps):
            on_sources, on_lines = self.lines.mean(substep / self._substeps, (substep + 1) / self._substeps)
            w = on_sources @ sources + on_lines @ point.lines
            w_slopes = on_sources @ source_slopes + on_lines @ slopes.lines
            rates = Linearised(*self._rates(point.t + (substep + 0.5) * step, x, z, w, point.given))
            integral = integrated_exponential(ca.densify(rates.by_x) * (step * ratios.T), self._solve)
            response = integral * (step * ratios)
            is_runaway = ca.mmax(ca.diag(integral)) > RUNAWAY
            x = x + response @ rates.value + ca.if_else(is_runaway, ca.DM.nan(), 0)
            x_slopes = x_slopes + response @ (rates.along(x_slopes, w_slopes, slopes.varied) + push)
            z = rates.z
        return (
            Point(point.t + period, x, z, self.lines.shifted(sources, point.lines), point.given),
            Slopes(x_slopes, self.lines.shifted(source_slopes, slopes.lines), slopes.varied),
        )

    def curvature(self, point: Point, covariance: ca.MX, reader: ca.Function | None = None) -> ca.MX:
        """What a scatter of the states adds to the mean of their rates, or of a reader's variables: tr(f'' P) / 2."""
        function = reader or self._rates
        arguments = function.mx_in()
        by_x = Linearised(*function(*arguments)).by_x
        scatter = ca.MX.sym("covariance", *covariance.shape)
        changes = ca.forward([by_x], [arguments[1]], [[direction] for direction in ca.horzsplit(scatter)])
        total = sum(change[:, state] for state, (change,) in enumerate(changes))
        halved = ca.Function("curvature", [*arguments, scatter], [ca.densify(total) / 2])
        return halved(point.t, point.x, point.z, self.lines.at_tick() @ point.lines, point.given, covariance)

    def _no_slopes(self) -> Slopes:
        """One direction, along which nothing changes. What it leads to is never computed."""
        return Slopes(ca.MX(len(self.plant.states), 1), ca.MX(self.lines.size, 1), ca.MX(self._varied.numel(), 1))

    def _loop_solver(self) -> ca.Function:
        """From the arguments to z, and 1 if none was found."""
        t, x, z, w, given = self._arguments
        others = [t, x, w, given]
        nominals = column([self.plant.z_nominals])
        solve = newton(Routines(column([]), kept=False), "loops", z, self._alg, nominals, others, DOUBLE.last_step)
        return ca.Function("solve_loops", self._arguments, solve(z, *others))

    def _linearising(self, name: str, expression: Expression) -> ca.Function:
        """From t, x, z, w and the given values to the fields of a Linearised."""
        dae = self.plant.dae
        value = self.plant.frozen(expression, self._given)
        free = column([dae.x, dae.w, self._varied])
        has_loop = self._loops is not None and bool(ca.depends_on(value, dae.z))
        with needing_derivatives():
            results = [value, ca.jacobian(value, free)]
            if has_loop:
                results += [ca.jacobian(value, dae.z), ca.jacobian(self._alg, free), ca.jacobian(self._alg, dae.z)]
        parts = ca.Function(f"{name}_parts", self._arguments, results, {"cse": True})

        t, x, guess, w, given = arguments = [ca.MX.sym("argument", symbols.numel()) for symbols in self._arguments]
        z = guess
        if self._loops is not None and has_loop:
            z, has_failed = self._loops(*arguments)
            value, jacobian, by_z, loop_by_free, loop_by_z = parts(t, x, z, w, given)
            value = value + ca.if_else(has_failed, ca.DM.nan(), 0)
            jacobian = jacobian - by_z @ self._solve(loop_by_z, loop_by_free)
        else:
            value, jacobian = parts(*arguments)
        edges = [0, x.numel(), x.numel() + w.numel(), free.numel()]
        return ca.Function(name, arguments, [value, *ca.horzsplit(jacobian, edges), z])
