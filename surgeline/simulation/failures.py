"""Putting a failed run into the user's names."""

from __future__ import annotations

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Dae, Origin, Quantity
from surgeline.compiler.forms import reads
from surgeline.errors import listing
from surgeline.simulation.evaluator import Evaluator, Layout
from surgeline.simulation.run import Failure, Run


def explain(dae: Dae, run: Run, failure: Failure) -> str:
    """The time, the component, the variable and what to do."""
    with np.errstate(all="ignore"):
        return f"The run failed at t = {failure.time:.9g} s: {_Diagnosis(dae, run, failure).reason()}"


class _Diagnosis:
    def __init__(self, dae: Dae, run: Run, failure: Failure) -> None:
        self.dae, self.run, self.failure, self.layout = dae, run, failure, Layout(dae)
        self.point = np.array(failure.point, dtype=float)
        self.unknowns = [*dae.states, *dae.algebraics]
        self.origins = [*dae.ode_origins, *dae.alg_origins]

    def reason(self) -> str:
        if self.failure.cause == "limit":
            return self.limit()
        if self.failure.cause == "events":
            return self.endless()
        return self.not_finite() or self.singular() or self.collapse()

    def named(self, quantity: Quantity) -> str:
        return f"{quantity.name} in {quantity.component or self.dae.name}"

    def value(self, quantity: Quantity) -> str:
        number = Evaluator(self.dae.arguments, [self.dae.expression(quantity.name)])(self.point, self.run.p)[0]
        return f"{number:.6g} {quantity.unit}".strip()

    def limit(self) -> str:
        limit = self.dae.limits[self.failure.index]
        side = "rose above its highest" if limit.upper else "fell below its lowest"
        bound = limit.variable.max if limit.upper else limit.variable.min
        stated = (
            f"reaching {self.value(limit.variable)}" if bound is None else f"{bound:g} {limit.variable.unit}".strip()
        )
        return f"{self.named(limit.variable)} {side} valid value, {stated}. The component's equations do not hold beyond it."

    def endless(self) -> str:
        events = [self.failure.index]
        if self.failure.index < 0:
            uses = reads(self.dae.conditions, self.dae.sides)
            events = [event for event, sides in enumerate(uses) if self.failure.crossing in sides]
        origins = [self.dae.events[event].origin for event in events]
        return (
            f"the events of {listing(origin.component for origin in origins)} chatter or follow each other without end:"
            f"{_lines(origins)}\nGive the condition some hysteresis, or add a case that lets the motion come to rest."
        )

    def not_finite(self) -> str | None:
        """A solver stops short of a NaN, so this looks for one a little way ahead too."""
        dae, layout = self.dae, self.layout
        equations = Evaluator(dae.arguments, [dae.ode, dae.alg, dae.delayed, dae.crossings])
        velocity = np.zeros(layout.size)
        velocity[0], velocity[layout.u] = 1.0, self.point[layout.du]
        velocity[layout.x] = np.nan_to_num(equations(self.point, self.run.p)[equations.parts[0]])
        span = max(abs(self.point[0]), self.run.times[-1] - self.run.start.t)
        for ahead in (0.0, *np.logspace(-14, -5, 10)):
            point = self.point + ahead * span * velocity
            bad = ~np.isfinite(equations(point, self.run.p))
            if (entries := np.flatnonzero(~np.isfinite(point[layout.x.start : layout.d.stop]))).size:
                return f"{self.named([*self.unknowns, *dae.discretes][entries[0]])} is not a finite number."
            if bad.any():
                return self.first_nan(point, int(np.argmax(bad)))
        return None

    def first_nan(self, point: np.ndarray, row: int) -> str:
        dae = self.dae
        values = Evaluator(dae.arguments, [dae.values])(point, self.run.p)
        advice = "Look for a root or logarithm of a negative number, or a division by zero."
        needed = ca.vertcat(dae.ode, dae.alg, dae.delayed, dae.crossings)[row]
        suspects = [q for q, place, _ in dae.variables.values() if not np.isfinite(values[place])][:200]
        # A suspect that adds no node to the failing equation is part of it. The smallest such is where the NaN began.
        size = ca.n_nodes(needed)
        inside = [q for q in suspects if ca.n_nodes(ca.vertcat(needed, dae.expression(q.name))) <= size + 1]
        if inside:
            first = min(
                inside, key=lambda q: (ca.n_nodes(dae.expression(q.name)), q.kind in ("port", "input", "internal"))
            )
            origin = dae.value_origins[dae.variables[first.name][1]]
            return f"{self.named(first)} is not a finite number (NaN or infinite).{_lines([origin] if origin else [])}\n{advice}"
        if row < len(self.unknowns):
            return f"the equation for {self.named(self.unknowns[row])} is not finite:{_lines([self.origins[row]])}\n{advice}"
        return f"a delayed signal or an event's condition in {dae.name} is not finite. {advice}"

    def singular(self) -> str | None:
        dae = self.dae
        count = dae.z.numel()
        if not 0 < count <= 2000:
            return None
        jacobian = ca.vec(ca.densify(ca.jacobian(dae.alg, dae.z)))
        matrix = np.nan_to_num(Evaluator(dae.arguments, [jacobian])(self.point, self.run.p).reshape(count, count).T)
        matrix *= np.maximum(np.abs(self.point[self.layout.z]), self.run.nominals[dae.x.numel() :])
        left, sizes, right = np.linalg.svd(matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300))
        if sizes[-1] > 1e-12 and self.failure.cause != "algebraic":
            return None
        free = {dae.algebraics[k].name for k in np.flatnonzero(np.abs(right[-1]) > 0.1)}
        loops = [origin for origins, names in dae.loops if free & set(names) for origin in origins]
        moved = ca.vertcat(*(dae.z[k] for k, quantity in enumerate(dae.algebraics) if quantity.name in free))
        following = reads(dae.values, moved)
        ports = [name for name, (q, row, _) in dae.variables.items() if q.kind == "port" and following[row]]
        failing = [dae.alg_origins[k] for k in np.flatnonzero(np.abs(left[:, -1]) > 0.1)]
        state = (
            "no longer determined, as when something is trapped between shut parts"
            if sizes[-1] <= 1e-12
            else "without a solution"
        )
        return (
            f"{listing(sorted(free))} in the algebraic loop of {listing(origin.component for origin in loops)} is {state}"
            f"{f' (and with it {listing(ports)})' if ports else ''}:{_lines(failing)}\n"
            "Give the loop some storage, such as a small volume, or some leakage."
        )

    def collapse(self) -> str:
        dae, index = self.dae, self.failure.index
        if not self.unknowns:
            return f"the solver cannot advance in {dae.name}."
        if self.failure.cause != "step size" or index < 0:
            rates = Evaluator(dae.arguments, [dae.ode])(self.point, self.run.p)
            scale = np.abs(self.point[self.layout.x]) + self.run.atol / self.run.rtol * self.run.nominals[: len(rates)]
            index = int(np.argmax(np.abs(rates) / scale)) if len(rates) else 0
        quantity = self.unknowns[index]
        return (
            f"the step size collapsed at {self.named(quantity)}, which is {self.value(quantity)}:{_lines([self.origins[index]])}\n"
            "It grows without bound, or chatters across a jump in its equation. Smooth the jump, or make it an event."
        )


def _lines(origins: list[Origin]) -> str:
    return "".join(f"\n  {line}" for line in list(dict.fromkeys(map(str, origins)))[:6])
