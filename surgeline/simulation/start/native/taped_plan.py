"""A plan as the structures that c/tape.c and c/search.c read."""

from __future__ import annotations

import ctypes
import itertools
from ctypes import c_int, c_void_p
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from surgeline.simulation.start.initialisation import Initialiser, StartRequest
from surgeline.simulation.start.native.library_text import OPERATIONS, sloped_operands
from surgeline.simulation.start.native.start_plan import Kind, plan_of
from surgeline.simulation.start.newton import probe
from surgeline.simulation.start.resting.operating_point import may_stride
from surgeline.symbolic.collecting import without_collecting
from surgeline.symbolic.columns import column
from surgeline.symbolic.tape import LOOKUP, RANK, SELECT, Tape

_KNOWN = {*OPERATIONS, SELECT, RANK, LOOKUP, ca.OP_CONST, ca.OP_INPUT}
#: Those of an `sl_node`.
_NODE_FIELDS = 5


class TapedStage(NamedTuple):
    kind: Kind
    iterations: int
    #: The nodes of its residuals.
    rows: list[int]
    entries: np.ndarray


class TapedPlan(NamedTuple):
    """A plan as plain data. Its point is the Dae's, followed by the values of the `targets`."""

    targets: tuple[str, ...]
    #: How many Discretes come to rest.
    ticked: int
    constants: np.ndarray
    nodes: np.ndarray
    #: The `margins` of an `sl_plan`.
    margins: list[int]
    stages: list[TapedStage]
    #: As long as the longest stage.
    probe: np.ndarray

    @property
    def resting(self) -> int:
        """How many unknowns come to rest."""
        return sum(len(stage.rows) for stage in self.stages if stage.kind == Kind.REST)


@without_collecting()
def taped_plan(initialiser: Initialiser, request: StartRequest) -> TapedPlan | None:
    """None if there is no plan, or if the equations call a function or do something else that C cannot interpret."""
    plan = plan_of(initialiser, request)
    if plan is None:
        return None
    dae = initialiser.dae
    symbols = column([*dae.arguments[:-1], *plan.targets.values(), dae.p])
    margins = column([dae.margins, dae.preference_margins, dae.preference_levers])
    tape = Tape([symbols], [margins, *(column(stage.residuals) for stage in plan.stages)], tables=True)
    if any(node.op not in _KNOWN for node in tape.nodes):
        return None
    constants, nodes, (of_margins, *of_stages) = _laid_out(tape, symbols.numel())
    stages = [
        TapedStage(stage.kind, stage.iterations, rows, stage.entries)
        for stage, rows in zip(plan.stages, of_stages, strict=True)
    ]
    return TapedPlan(
        targets=tuple(plan.targets),
        ticked=len(plan.ticked),
        constants=np.array(constants),
        nodes=nodes,
        margins=of_margins,
        stages=stages,
        probe=probe(max(map(len, of_stages), default=0)),
    )


class _Equations(ctypes.Structure):
    _fields_ = (("size", c_int), ("rows", c_void_p), ("entries", c_void_p))


class _Stage(ctypes.Structure):
    _fields_ = (("kind", c_int), ("iterations", c_int), ("equations", _Equations))


class _Program(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("count", "point_size", "parameters", "first_operation")),
        *((name, c_void_p) for name in ("nodes", "constants", "is_unknown")),
    )


class _Plan(ctypes.Structure):
    _fields_ = (
        ("program", _Program),
        ("stage_count", c_int),
        ("stages", c_void_p),
        ("bounds", c_int),
        ("preferences", c_int),
        ("margins", c_void_p),
        ("states", c_int),
        ("slow", c_int),
        ("may_stride", c_int),
        ("is_positive", c_void_p),
        ("probe", c_void_p),
    )


class StartProgram:
    """An `sl_plan`, and the arrays that it points to."""

    def __init__(self, initialiser: Initialiser, plan: TapedPlan) -> None:
        dae = initialiser.dae
        layout = initialiser.layout
        self._arrays: list[np.ndarray] = []
        self.point_size = layout.size + len(plan.targets)

        # A target has a slope too, so that it counts among the terms of its equation.
        is_unknown = np.arange(self.point_size) >= layout.size
        is_unknown[layout.recorded] = True
        program = _Program(
            count=len(plan.nodes),
            point_size=self.point_size,
            parameters=dae.p.numel(),
            first_operation=len(plan.constants),
            nodes=self._kept(plan.nodes),
            constants=self._kept(plan.constants, float),
            is_unknown=self._kept(is_unknown),
        )
        self._stages = (_Stage * len(plan.stages))()
        for k, stage in enumerate(plan.stages):
            equations = _Equations(len(stage.rows), self._kept(stage.rows), self._kept(stage.entries))
            self._stages[k] = _Stage(stage.kind, stage.iterations, equations)
        self.structure = _Plan(
            program=program,
            stage_count=len(plan.stages),
            stages=ctypes.addressof(self._stages),
            bounds=dae.margins.numel(),
            preferences=len(dae.preferences),
            margins=self._kept(plan.margins),
            states=len(dae.states),
            slow=len(dae.states) + plan.ticked,
            may_stride=may_stride(bool(dae.preferences), plan.resting),
            is_positive=self._kept(initialiser.positive),
            probe=self._kept(plan.probe, float),
        )

    def _kept(self, values: ArrayLike, kind: type = np.intc) -> int:
        """The address of a copy that lives as long as the StartProgram."""
        self._arrays.append(np.array(values, dtype=kind))
        return self._arrays[-1].ctypes.data


def _laid_out(tape: Tape, inputs: int) -> tuple[list[float], np.ndarray, list[list[int]]]:
    """The `constants` and the `nodes` of an `sl_program`, and the nodes of the tape's results."""
    constants = [0.0] * inputs
    places = np.zeros(len(tape.nodes), np.intc)
    operations: list[int] = []
    # Of each table's operation, by its number among the operations: where its entries begin, and how many they are.
    tables: dict[int, tuple[int, int]] = {}
    for index in _in_use(tape):
        op, _, detail = tape.nodes[index]
        if op == ca.OP_INPUT:
            places[index] = detail[1]
        elif op == ca.OP_CONST:
            places[index] = len(constants)
            constants.append(detail)
        else:
            if op in (RANK, LOOKUP):
                tables[len(operations)] = (len(constants), len(detail))
                constants += detail
            operations.append(index)
    places[operations] = len(constants) + np.arange(len(operations))

    nodes = np.zeros((len(constants) + len(operations), _NODE_FIELDS), np.intc)
    op, a, b, c, sloped = nodes[len(constants) :].T
    taped = [tape.nodes[index] for index in operations]
    op[:] = [node.op for node in taped]
    a[:] = places[[node.operands[0] for node in taped]]
    b[:] = places[[node.operands[-1] for node in taped]]
    for number in np.flatnonzero(op == SELECT).tolist():
        c[number], a[number], b[number] = places[list(taped[number].operands)]
    for number, (first, count) in tables.items():
        b[number] = first
        c[number] = count
    for kind in set(op.tolist()):
        sloped[op == kind] = sloped_operands(kind)
    return constants, nodes, [places[result].tolist() for result in tape.results]


def _in_use(tape: Tape) -> list[int]:
    """The nodes behind the results, in the tape's own order. On a long tape that is far quicker than `Tape.needed`."""
    is_used = [False] * len(tape.nodes)
    for index in itertools.chain(*tape.results):
        is_used[index] = True
    for index in reversed(range(len(tape.nodes))):
        if is_used[index]:
            for operand in tape.nodes[index].operands:
                is_used[operand] = True
    return list(itertools.compress(itertools.count(), is_used))
