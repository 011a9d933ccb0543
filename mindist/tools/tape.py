"""Arithmetic that is recorded once, then replayed by a kernel with its exact derivatives (reverse mode)."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from mindist.problem.errors import InputError
from mindist.problem.support.kernels import kernel
from mindist.problem.types import Array, Indices

_GIVEN, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _EXP, _LOG = range(8)


class Tape:
    """Each step is an operation and the two earlier steps that it takes. `values` holds those that are given."""

    def __init__(self) -> None:
        self.steps: list[tuple[int, int, int]] = []
        self.values: list[float] = []

    def record(self, operation: int = _GIVEN, left: int = 0, right: int = 0, value: float = 0.0) -> "Term":
        """By default an input, whose value is filled in before each replay."""
        self.steps.append((operation, left, right))
        self.values.append(value)
        return Term(self, len(self.steps) - 1)

    def step_of(self, term: Any) -> int:
        if isinstance(term, Term):
            return term.step
        if not isinstance(term, Real):
            raise InputError(f"An equation holds a {type(term).__name__}, where a single number belongs.")
        return self.record(value=float(term)).step


def _operator(operation: int, reflected: bool = False) -> Callable[["Term", Any], "Term"]:
    def apply(term: "Term", other: Any) -> "Term":
        steps = term.step, term.tape.step_of(other)
        return term.tape.record(operation, *(steps[::-1] if reflected else steps))

    return apply


class Term:
    """A number that is not known yet. NumPy's `exp`, `log` and `sqrt` call the methods of those names."""

    def __init__(self, tape: Tape, step: int) -> None:
        self.tape, self.step = tape, step

    __add__ = __radd__ = _operator(_ADD)
    __mul__ = __rmul__ = _operator(_MULTIPLY)
    __sub__, __rsub__ = _operator(_SUBTRACT), _operator(_SUBTRACT, True)
    __truediv__, __rtruediv__ = _operator(_DIVIDE), _operator(_DIVIDE, True)
    __pow__, __rpow__ = _operator(_POWER), _operator(_POWER, True)

    def __neg__(self) -> "Term":
        return self.__mul__(-1)

    def __pos__(self) -> "Term":
        return self

    def exp(self) -> "Term":
        return self.tape.record(_EXP, self.step)

    def log(self) -> "Term":
        return self.tape.record(_LOG, self.step)

    def sqrt(self) -> "Term":
        return self.__pow__(0.5)

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            "Equations are recorded once, before any value is known, so they cannot compare values or take abs, "
            "min or max: write the branch that holds at the steady state. Use NumPy's exp, log and sqrt, not math's."
        )

    __bool__ = __float__ = __abs__ = __eq__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


@kernel
def replay(steps: Indices, values: Array, outputs: Indices, inputs: int) -> Array:
    """Fill in `values`, and give each output's derivatives in the first `inputs` steps."""
    partials = np.zeros((len(steps), 2))
    for step in range(len(steps)):
        operation, a, b = steps[step, 0], values[steps[step, 1]], values[steps[step, 2]]
        if operation == _GIVEN:
            continue
        if operation == _ADD:
            found = a + b, 1.0, 1.0
        elif operation == _SUBTRACT:
            found = a - b, 1.0, -1.0
        elif operation == _MULTIPLY:
            found = a * b, b, a
        elif operation == _DIVIDE:
            found = a / b, 1 / b, -a / b / b
        elif operation == _POWER:
            found = a**b, b * a ** (b - 1) if b else 0.0, a**b * np.log(a)
        elif operation == _EXP:
            found = np.exp(a), np.exp(a), 0.0
        else:
            found = np.log(a), 1 / a, 0.0
        values[step], partials[step, 0], partials[step, 1] = found

    jacobian = np.empty((len(outputs), inputs))
    for row, output in enumerate(outputs):
        adjoint = np.zeros(len(steps))
        adjoint[output] = 1.0
        for step in range(output, inputs - 1, -1):
            # A given step has no operand, and a unary one no second.
            if adjoint[step] != 0 and steps[step, 0] != _GIVEN:
                adjoint[steps[step, 1]] += adjoint[step] * partials[step, 0]
                if steps[step, 0] < _EXP:
                    adjoint[steps[step, 2]] += adjoint[step] * partials[step, 1]
        for column in range(inputs):
            jacobian[row, column] = adjoint[column]
    return jacobian
