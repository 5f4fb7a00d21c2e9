"""The declarations that make up a component or a port."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import casadi as ca
from numpy.typing import ArrayLike

from surgeline.errors import SurgelineError
from surgeline.modeling import array_entries as arrays
from surgeline.modeling import units
from surgeline.modeling.samples import Samples
from surgeline.symbolic.expression import Expression, Operand

#: A number in SI, text with a unit, a Parameter of the class, or an expression of Parameters.
Setting: TypeAlias = Expression | str | None


class Declaration(Operand):
    """A named scalar, vector or matrix. On an instance, the attribute is its CasADi symbol."""

    #: The shape of a vector or a matrix. It has another name, or NumPy would take a declaration for an array.
    dimensions: arrays.Shape = ()

    def __init__(self, unit: str, description: str, difference: bool) -> None:
        units.check_declared(unit)
        self.unit = unit
        self.description = description
        self.difference = difference
        #: What a constructor keyword replaces: the default, the guess or the start value.
        self.value: Any = None
        self.min: Any = None
        self.max: Any = None
        self.nominal: Any = None
        self.positive = False
        self.counts_while: str | None = None

    def with_unit(self, unit: str) -> Self:
        """A copy in another unit, for a component whose unit is a constructor argument."""
        units.check_declared(unit)
        changed = copy.copy(self)
        changed.unit = unit
        return changed

    def is_symbolic(self) -> bool:
        """Whether a setting is an expression, which ties this declaration to one instance."""
        return any(isinstance(setting, ca.SX) for setting in (self.value, self.min, self.max, self.nominal))

    def entries(self, name: str) -> dict[str, Self]:
        """A scalar declaration for each entry of an array, by its name."""
        declarations = {}
        for entry, value in arrays.entries(name, self.value, self.dimensions).items():
            declarations[entry] = copy.copy(self)
            declarations[entry].dimensions = ()
            declarations[entry].value = value
        return declarations

    def _set_value(self, value: Any, name: str, shape: object = None) -> None:
        """An array gives the declaration its shape, unless it has one."""
        if shape is not None:
            self.dimensions = arrays.checked_shape(shape)
        if not arrays.is_array(value):
            self.value = value if units.needs_gas(value, self.unit) else self._setting(value, name)
            return
        self.dimensions = self.dimensions or arrays.shape_of(value, name)
        self.value = [self._setting(item, name) for item in arrays.entries(name, value, self.dimensions).values()]
        if len(self.dimensions) > 1:
            width = self.dimensions[1]
            self.value = [self.value[first : first + width] for first in range(0, len(self.value), width)]

    def _setting(self, value: Any, name: str) -> Any:
        """Text becomes SI. A Parameter or an expression stays, to be resolved for each instance."""
        if value is None or isinstance(value, Declaration | Samples | ca.SX):
            return value
        if isinstance(value, float) and math.isinf(value):
            return float(value)
        return units.to_si(value, self.unit, name, self.difference)

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: type | None = None) -> Expression: ...
        def __set__(self, instance: object, value: Setting | Samples) -> None: ...


class Parameter(Declaration):
    """A value that is constant in a run and can change between runs. Without a default it is required.

    `min` and `max` are inclusive; `positive` also refuses zero. `difference` marks a pressure or temperature
    difference, which takes no gauge unit and no thermometer offset. A `shape`, or a default that is an array, makes it
    a vector or a matrix.
    """

    def __init__(
        self,
        default: float | str | ArrayLike | None = None,
        *,
        unit: str = "",
        min: float | str | None = None,
        max: float | str | None = None,
        positive: bool = False,
        difference: bool = False,
        description: str = "",
        shape: int | tuple[int, int] | None = None,
    ) -> None:
        super().__init__(unit, description, difference)
        self._set_value(default, "The default", shape)
        self.min, self.max = self._setting(min, "min"), self._setting(max, "max")
        self.positive = positive


class Variable(Declaration):
    """A quantity that the equations determine; a state if they hold its `der`.

    `guess` starts a state that has no initial value, and Newton's method otherwise. `nominal` is its usual size. A
    run that takes it past `min` or `max` fails. Each of the four may be one of the component's Parameters.

    `counts_while` names another Variable of the component. The summaries min, max and mean of this one leave out the
    times at which that is not above zero. A `shape`, or a guess that is an array, makes it a vector or a matrix.
    """

    def __init__(
        self,
        *,
        unit: str = "",
        guess: Setting = None,
        nominal: Setting = None,
        min: Setting = None,
        max: Setting = None,
        difference: bool = False,
        description: str = "",
        counts_while: str | None = None,
        shape: int | tuple[int, int] | None = None,
    ) -> None:
        super().__init__(unit, description, difference)
        if not isinstance(counts_while, str | None):
            raise SurgelineError('`counts_while` takes the name of a Variable as text, as in counts_while="running".')
        self.counts_while = counts_while
        self._set_value(guess, "guess", shape)
        self.nominal = self._setting(nominal, "nominal")
        self.min, self.max = self._setting(min, "min"), self._setting(max, "max")
        if isinstance(self.nominal, int | float) and not 0 < self.nominal < math.inf:
            raise SurgelineError(f"A nominal value is a usual size and must be above zero, not {nominal}.")


class Output(Variable):
    """A variable that is meant to be connected to Inputs."""


class Input(Variable):
    """A signal from outside. Left unconnected, it takes its default or a value given at run time."""

    def __init__(self, default: Setting | Samples = None, **settings: Any) -> None:
        super().__init__(**settings)
        self._set_value(default, "The default")


class Discrete(Variable):
    """A value that only events change. It begins at `start`."""

    def __init__(self, start: Setting = 0.0, **settings: Any) -> None:
        super().__init__(**{"guess": start, **settings})


class Potential(Variable):
    """A port variable that is equal on all connected ports."""


class Flow(Variable):
    """A port variable that sums to zero over connected ports. It is positive into the component."""


class Stream(Variable):
    """A property that the flow would carry out of the component. `in_stream` gives what it would carry in."""


# Each run checks its values, and `int | float` would be built anew each time.
_PLAIN_NUMBERS = (int, float)


def check_range(number: float, declared: Any, name: str) -> float:
    """Refuse a number outside the fixed bounds of `declared`, which has `min`, `max`, `positive` and `unit`."""
    if declared.positive and number <= 0:
        rule = "above 0"
    elif isinstance(declared.min, _PLAIN_NUMBERS) and number < declared.min:
        rule = f"at least {declared.min:g}"
    elif isinstance(declared.max, _PLAIN_NUMBERS) and number > declared.max:
        rule = f"at most {declared.max:g}"
    else:
        return number
    unit = f" {declared.unit}".rstrip()
    message = f"{name} = {number:g}{unit} is out of range: it must be {rule}{unit}."
    if getattr(declared, "kind", None) == "derived" and declared.description:
        # The user never typed this value, and may not know its name.
        message += f" It is computed from other parameters: {declared.description}."
    raise SurgelineError(message)


def checked_number(value: object, declared: Any, name: str) -> float:
    """A user's value for `declared`, in SI, finite and in range."""
    if type(value) is not float or not math.isfinite(value):
        value = units.to_si(value, declared.unit, name, declared.difference)
    return check_range(value, declared, name)
