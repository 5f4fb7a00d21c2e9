"""The C text of one Dae for the native loop. c/surgeline.h describes the library that it becomes part of."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import casadi as ca

from surgeline.codegen.cache import Unit, source_files
from surgeline.codegen.cells.looped_program import Arguments, CellSearch
from surgeline.codegen.paced_tape import MOVING, PARAMETER, SEGMENT
from surgeline.codegen.program import INLINED, Program
from surgeline.codegen.shortcuts import with_shortcuts
from surgeline.compiler.dae import Dae, Trigger
from surgeline.compiler.events.bands import bands_of, roles_of
from surgeline.modeling import Expression
from surgeline.symbolic.collecting import without_collecting
from surgeline.symbolic.columns import column, rows_of
from surgeline.symbolic.forms import affine_rows, reads

#: A model with more kinks than this passes some in nearly every step, so they are not looked for.
MOST_KINKS = 200
#: Up to this many states, a step spends its time waiting for each stage's results, not computing them.
FEW_STATES = 4
#: Up to this many, c/explicit.h unrolls its loops over the states. Longer loops are left to the compiler to vectorise.
MOST_IN_REGISTERS = 12
#: A Jacobian of more operations takes too long to build for lanes.
MOST_LANE_JACOBIAN = 20_000
#: A watched function of more unknowns, such as a pipe's highest Mach number, is seldom linear and slow to examine.
MOST_READ_BY_STRAIGHT = 50

#: In the order of their layers, which c/driver/run.h describes.
DRIVER_FILES = (
    "queue.c",
    "chebyshev.c",
    "run.c",
    "failure.c",
    "history.c",
    "probe.c",
    "recording.c",
    "output.c",
    "chatter.c",
    "watch.c",
    "kinks.c",
    "schedule.c",
    "instant.c",
    "headway.c",
    "stiffness.c",
    "judge.c",
    "loop.c",
    "saved.c",
)
_IN_EACH_STEP = ("rhs", "watch", "delayed")
_STIFF_FILES = ("rosenbrock.c", "sparse.c")
#: Only sweeps and summaries need what is in this folder, so an export leaves it out.
_SWEEP_FOLDER = "sweep"


def including(*names: str) -> str:
    """Lines that include hand-written files."""
    return "".join(f'#include "{name}"\n' for name in names)


#: These are the same for every model, so each is built once. The driver gains nothing from a longer build.
DRIVER = Unit(including(*DRIVER_FILES), optimisation="g")
STIFF_STEPPER = Unit(including(*_STIFF_FILES), vectorise=True)
SWEEP_DRIVER = Unit(including(*DRIVER_FILES, "observer.c", "sweep.c"))
STIFF_LANES = Unit(including("stiff_lanes.c"), optimisation="2")


class LoopSource:
    """The parts of a model's code, each made when it is first asked for. `sl_read` gives `outputs`."""

    @without_collecting()
    def __init__(self, dae: Dae, outputs: Expression | None = None) -> None:
        self.dae = dae
        count = dae.u.numel()
        anchors, values = ca.SX.sym("anchor", count), ca.SX.sym("value", count)
        self._lines = values + dae.du * (dae.t - anchors)
        self._y = ca.vertcat(dae.x, dae.z)
        constants = [
            (dae.p, PARAMETER),
            (column([dae.d, dae.epoch, anchors, values, dae.du]), SEGMENT),
            (column([dae.sides, dae.fired]), MOVING),
        ]
        self._arguments = Arguments(dae.t, self._y, dae.w, constants)
        longest_step = ca.mmin(column([math.inf, dae.longest_steps]))
        self._results = self._without_inputs(
            {
                "rhs": column([dae.ode, dae.alg]),
                "watch": column([dae.crossings, dae.margins, dae.corners]),
                "errors": _errors(dae),
                "schedule": column([dae.periods, dae.first_ticks, dae.delay_times, dae.breakpoints, longest_step]),
                "conditions": dae.conditions,
                "delayed": dae.delayed,
                "outputs": column([] if outputs is None else [outputs]),
                **{f"update{number}": update for number, update in enumerate(dae.updates)},
            }
        )
        #: Whether the explicit stepper can serve.
        self.explicit = dae.x.numel() > 0 and dae.z.numel() == 0
        most_kinks = {"rhs": MOST_KINKS if self.explicit else 0}
        self._search = CellSearch(self._arguments, self._results)
        self._program = self._search.program(most_kinks=most_kinks)
        self._functions = {}
        for name in self._results:
            is_hot = name in _IN_EACH_STEP
            self._functions[name] = self._program.function(name, inline=is_hot and self.explicit, keeps_rows=is_hot)
        tape, roots = self._program.tape, self._program.roots
        kinks = tape.kinks(roots["rhs"]) if self.explicit and "rhs" not in self._program.looped else []
        roots["kinks"] = kinks if len(kinks) <= MOST_KINKS else []
        self._functions["kinks"] = self._program.function("kinks")
        self._shortcuts = self.explicit and dae.x.numel() <= FEW_STATES and self._program.length("rhs") < INLINED / 2
        if self._shortcuts:
            roots["rhs_and_shortcuts"] = with_shortcuts(tape, roots["rhs"])
            self._functions["rhs_and_shortcuts"] = self._program.function(
                "rhs_and_shortcuts", inline=True, keeps_rows=True
            )
        self._hoisting = self._program.hoisting_functions()
        #: Roughly the operations in one evaluation of the equations.
        self.cost = self._program.length("rhs") + self._program.length("watch") + 10 * self._y.numel()

    @cached_property
    def model(self) -> Unit:
        """Defines `sl_the_model`."""
        dae = self.dae
        watched = column(ca.symvar(self._results["watch"]))
        sizes = {f"n{name}": getattr(dae, name).numel() for name in "xzduwp"}
        fields = {
            **sizes,
            "crossings": dae.crossings.numel(),
            "events": len(dae.events),
            "updates": len(dae.updates),
            "limits": len(dae.limits),
            "breakpoints": dae.breakpoints.numel(),
            "corners": dae.corners.numel(),
            "kinks": len(self._program.roots["kinks"]),
            "kink_values": "kinks",
            "constants": self._program.constants,
            "may_pulse": int(_reads(dae.crossings, dae.t) or self._program.tape.may_pulse(self._program.roots["rhs"])),
            "watch_reads_z": int(_reads(watched, dae.z)),
            "watch_reads_w": int(_reads(watched, dae.w)),
            "sources_read_w": int(_reads(dae.delayed, dae.w)),
            **{name: name for name in ("event_flags", "watched_flags", "checks", "continuous")},
            **{name: name for name in ("hoist_parameters", "hoist_segment", "update")},
            **{name: name for name in ("rhs", "watch", "errors", "schedule", "conditions", "delayed", "outputs")},
            "explicit_steps": "explicit_steps" if self.explicit else "0",
        }
        # This pays only while the sums stay in registers, which takes inlined equations and the longer build.
        by_fours = self.explicit and 4 <= sizes["nx"] <= MOST_IN_REGISTERS and self._program.length("rhs") <= INLINED
        # Unrolling lengthens the build too, which does not pay where events or delays keep the driver busy.
        is_plain_ode = not (fields["crossings"] or sizes["nd"] or sizes["nw"])
        unrolled = self._shortcuts and not by_fours and is_plain_ode
        text = [
            including("model.h", "real.h"),
            self._program.callees("sl_model_callee"),
            *self._functions.values(),
            self._hoisting,
            "#define SHORTCUTS\n" if self._shortcuts else "",
            "#define BY_FOURS\n" if by_fours else "",
            "#define FEW_STATES\n" if unrolled else "",
            self._watched_flags,
            self._stepper() if self.explicit else "",
            _array("unsigned char", "event_flags", map(_event_flags, dae.events)),
            _array("int", "checks", (role.check for role in roles_of(dae))),
            _array("unsigned char", "continuous", (int(delay.continuous) for delay in dae.delays)),
            _array("sl_function *const", "update", (f"update{number}" for number in range(len(dae.updates)))),
            _structure("sl_model", "sl_the_model", fields),
        ]
        optimisation = "2" if by_fours or unrolled else "1"
        callees = self._program.tape.callees
        vectorise = sizes["nx"] > MOST_IN_REGISTERS
        return Unit("".join(text), optimisation, vectorise, is_printed=not (self.explicit or callees), callees=callees)

    @cached_property
    @without_collecting()
    def _derivatives(self) -> tuple[Program, str, ca.Sparsity]:
        """The Jacobian's program, its function `evaluate`, and its pattern transposed."""
        program, pattern = self._search.jacobian("rhs", self.dae.x.numel())
        return program, program.function("evaluate", keeps_rows=True), pattern

    @cached_property
    def jacobian(self) -> Unit:
        """Defines `sl_the_jacobian`."""
        program, evaluate, pattern = self._derivatives
        text = [
            including("model.h", "real.h"),
            program.callees("sl_jacobian_callee"),
            evaluate,
            program.hoisting_functions(),
            _array("int", "row_starts", pattern.colind()),
            _array("int", "columns", pattern.row()),
        ]
        names = ("row_starts", "columns", "hoist_parameters", "hoist_segment", "evaluate")
        fields = {"given": program.given, "constants": program.constants, **{name: name for name in names}}
        text.append(_structure("sl_jacobian", "sl_the_jacobian", fields))
        return Unit("".join(text), is_printed=not program.tape.callees, callees=program.tape.callees)

    @cached_property
    def lanes(self) -> Unit:
        """Defines `sl_the_lanes`: the explicit stepper for many runs side by side, and the judge of their steps."""
        # Long equations keep the CPU busy by themselves, and fewer lanes stand idle as a batch ends.
        groups = 2 if self._program.length("rhs") <= INLINED else 1
        stepper = "SL_GROUPS, explicit_steps" if self.explicit else "0, NULL"
        text = [
            "#define SL_LANES\n",
            including("lanes.h", "real.h"),
            self._program.callees("sl_lanes_callee"),
            *(self._functions[name] for name in ("rhs", "watch", "errors", "delayed", "kinks")),
            self._watched_flags,
            f"#define SL_GROUPS {groups}\n#define BLOCK (SL_AT_C(NX, NW) + {self._program.constants})\n",
            self._stepper(),
            f"const sl_lanes sl_the_lanes = {{SL_WIDTH, {stepper}, judge_steps, (sl_lane_function *)rhs}};\n",
        ]
        return Unit("".join(text), optimisation="2", callees=self._program.tape.callees)

    @cached_property
    def lane_jacobian(self) -> Unit | None:
        """Defines `sl_the_lane_jacobian`, for the stiff stepper's lanes. None where those would not pay."""
        program, evaluate, _ = self._derivatives
        # A callee takes one lane at a time.
        if self._program.tape.callees or program.tape.callees or program.length("evaluate") > MOST_LANE_JACOBIAN:
            return None
        text = [
            "#define SL_LANES\n",
            including("lanes.h", "real.h"),
            evaluate,
            _structure("sl_lane_jacobian", "sl_the_lane_jacobian", {"evaluate": "(sl_lane_function *)evaluate"}),
        ]
        return Unit("".join(text))

    def reader(self, outputs: Expression) -> Unit:
        """Defines `sl_the_reader`, which computes `outputs` from rows."""
        dae = self.dae
        program = self._side_program({"outputs": outputs})
        text = [
            including("sweep.h", "real.h"),
            program.callees("sl_reader_callee"),
            program.function("outputs", inline=True),
            _defines(N=self._y.numel(), ND=dae.d.numel(), NW=dae.w.numel(), NU=dae.u.numel(), NP=dae.p.numel()),
            _defines(OUTPUTS=outputs.numel(), READS_EPOCH=int(_reads(outputs, dae.epoch))),
            including("reader.h"),
        ]
        optimisation = "2" if program.length("outputs") < INLINED else "1"
        return Unit("".join(text), optimisation, vectorise=True, callees=program.tape.callees)

    def gauges(self, values: Expression, bands: Expression, first_guide: int) -> Unit:
        """Defines `sl_the_gauges`, which an observer samples. The last row of `bands` is the longest interval."""
        functions = {"values": values, "bands": bands[:-1], "longest": bands[-1]}
        program = self._side_program(functions)
        fields = {
            "count": values.numel(),
            "first_guide": first_guide,
            "reads_w": int(_reads(values, self.dae.w)),
            **{name: name for name in functions},
        }
        text = [
            including("observer.h"),
            program.callees("sl_gauges_callee"),
            *map(program.function, functions),
            _structure("sl_gauges", "sl_the_gauges", fields),
        ]
        return Unit("".join(text), callees=program.tape.callees)

    def screen(self, values: Expression, bands: Expression, first_guide: int) -> Unit:
        """Defines `sl_the_screen`, which samples the same gauges in vector lanes."""
        program = self._side_program({"values": values, "longest": bands[-1]})
        text = [
            "#define SL_LANES\n",
            including("observer.h"),
            program.callees("sl_screen_callee"),
            program.function("values", inline=True),
            program.function("longest", inline=True),
            _defines(NX=self._y.numel(), NW=self.dae.w.numel(), GAUGES=values.numel(), FIRST_GUIDE=first_guide),
            including("screen.h"),
        ]
        optimisation = "2" if program.length("values") < INLINED else "1"
        return Unit("".join(text), optimisation, callees=program.tape.callees)

    @without_collecting()
    def _side_program(self, results: dict[str, Expression]) -> Program:
        """For functions that are built apart from the model, whose c has no place for what they might hoist."""
        return CellSearch(self._arguments, self._without_inputs(results)).program(hoisting=False)

    def files(self) -> dict[str, str]:
        """Every source that a program without Python needs, by file name. Each .c file is compiled by itself."""
        paths = [path for path in source_files().values() if path.parent.name != _SWEEP_FOLDER]
        written = {path.name: path.read_text("utf-8") for path in paths}
        # As one file, the driver builds in half the time.
        driver = "\n".join(written.pop(name) for name in DRIVER_FILES)
        return {**written, "driver.c": driver, "model.c": self.model.text, "jacobian.c": self.jacobian.text}

    @cached_property
    def _watched_flags(self) -> str:
        dae = self.dae
        relations = [role.is_relation for role in roles_of(dae)] + [False] * (len(dae.limits) + dae.corners.numel())
        straight = _known_straight(column([dae.crossings, dae.margins, dae.corners]), dae.moving)
        flags = []
        for is_straight, is_relation in zip(straight, relations, strict=True):
            flags.append(_bits(SL_IS_CURVED=not is_straight, SL_IS_RELATION=is_relation))
        return _array("unsigned char", "watched_flags", flags)

    def _stepper(self) -> str:
        dae = self.dae
        sizes = _defines(NX=self._y.numel(), NZ=dae.z.numel(), ND=dae.d.numel(), NW=dae.w.numel(), NP=dae.p.numel())
        watched = _defines(
            CROSSINGS=dae.crossings.numel(),
            LIMITS=len(dae.limits),
            WATCHED=self._results["watch"].numel(),
            AT_SIDES=sum(part.numel() for part, pace in self._arguments.constants if pace < MOVING),
            KINKS=len(self._program.roots["kinks"]),
        )
        return sizes + watched + including("explicit.h")

    def _without_inputs(self, results: dict[str, Expression]) -> dict[str, Expression]:
        """Each input becomes the straight line that it is between instants."""
        if not self.dae.u.numel():
            return results
        return dict(zip(results, ca.substitute(list(results.values()), [self.dae.u], [self._lines]), strict=True))


def _errors(dae: Dae) -> Expression:
    """Both parts of the watched functions' bands. A margin has its slack instead."""
    crossings = dae.crossings.numel()
    none = ca.SX.zeros(len(dae.limits))
    return column(rows for part in bands_of(dae) for rows in (part[:crossings, :], none, part[crossings:, :]))


def _known_straight(watched: Expression, moving: Expression) -> list[bool]:
    """Whether each row is linear. Taking one for curved is safe, since that is only watched more closely."""
    short = [row for row, read in enumerate(reads(watched, moving)) if len(read) <= MOST_READ_BY_STRAIGHT]
    straight = set(itertools.compress(short, affine_rows(rows_of(watched, short), moving)))
    return [row in straight for row in range(watched.numel())]


def _event_flags(event: Trigger) -> str:
    is_fatal = bool(event.check and event.check.fatal)
    return _bits(
        SL_AT_START=event.at_start, SL_IS_LOGGED=event.logged, SL_IS_CHECK=bool(event.check), SL_IS_FATAL=is_fatal
    )


def _bits(**flags: bool) -> str:
    return " | ".join(name for name, is_set in flags.items() if is_set) or "0"


def _reads(expression: Expression, symbols: Expression) -> bool:
    """Unlike `ca.depends_on`, this also sees through operations that have no derivative."""
    wanted = {symbol.element_hash() for symbol in ca.vertsplit(symbols)} if symbols.numel() else set()
    return bool(wanted) and any(symbol.element_hash() in wanted for symbol in ca.symvar(expression))


def _defines(**values: int) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in values.items())


def _array(kind: str, name: str, items: Iterable[object]) -> str:
    # The extra entry is there because C has no empty arrays.
    qualifier = "" if kind.endswith("const") else "const "
    return f"static {qualifier}{kind} {name}[] = {{{', '.join(map(str, [*items, 0]))}}};\n"


def _structure(kind: str, name: str, fields: Mapping[str, object]) -> str:
    lines = "".join(f"    .{field} = {value},\n" for field, value in fields.items())
    return f"const {kind} {name} = {{\n{lines}}};\n"
