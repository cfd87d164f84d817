"""Expressions over parameters and time, as a graph of shared nodes.

A parameter's node holds its definition, so an expression needs no environment beside it.
Every traversal is iterative and visits a shared node once: a long chain of parameters can neither
overflow the stack nor grow exponentially.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ergatic.chain.curve import Curve
from ergatic.numerics.arrays import Floats
from ergatic.numerics.tape import ROUNDING

Overrides: TypeAlias = Mapping[str, float | Floats]


def _remainder(taken: Any) -> Any:
    left = 1.0 - taken
    return np.where(np.abs(left) <= ROUNDING, 0.0, left)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    # 1 − x, and exactly 0 where x is 1 but for rounding.
    "remainder": _remainder,
    # The second argument where the first is negative, and the third elsewhere.
    "if_negative": lambda test, below, otherwise: np.where(test < 0, below, otherwise),
}


class Expression:
    """One node. `op` is a key of OPERATIONS, or one of these:

    - `number`, with `data` its value;
    - `time`;
    - `parameter`, with `data` its name and its definition as the one argument;
    - `table`, with `data` a Curve;
    - `before`: the first argument while t < `data`, and the second from then on.
    """

    __slots__ = ("arguments", "data", "op", "varies")

    def __init__(self, op: str, arguments: tuple["Expression", ...] = (), data: Any = None) -> None:
        self.op = op
        self.arguments = arguments
        self.data = data
        self.varies: bool = op in ("time", "table", "before") or any(each.varies for each in arguments)
        """Whether the value depends on time."""

    def is_number(self, value: float) -> bool:
        return self.op == "number" and bool(self.data == value)

    def __add__(self, other: "Expression | float") -> "Expression":
        other = lift(other)
        if self.is_number(0) or other.is_number(0):
            return other if self.is_number(0) else self
        return apply("add", self, other)

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self if lift(other).is_number(0) else apply("subtract", self, lift(other))

    def __mul__(self, other: "Expression | float") -> "Expression":
        other = lift(other)
        if self.is_number(0) or other.is_number(0):
            return ZERO
        if self.is_number(1) or other.is_number(1):
            return other if self.is_number(1) else self
        return apply("multiply", self, other)

    def __truediv__(self, other: "Expression | float") -> "Expression":
        return self if lift(other).is_number(1) else apply("divide", self, lift(other))

    def __neg__(self) -> "Expression":
        return self * -1.0


def number(value: float) -> Expression:
    return Expression("number", data=float(value))


ZERO = number(0)
ONE = number(1)
TIME = Expression("time")


def lift(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else number(value)


def table(curve: Curve) -> Expression:
    return number(curve.coefficients[0, 0]) if curve.is_flat else Expression("table", data=curve)


def apply(op: str, *arguments: Expression) -> Expression:
    if all(each.op == "number" for each in arguments):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(each.data for each in arguments)))
    return Expression(op, arguments)


def walk(
    roots: Iterable[Expression], is_leaf: Callable[[Expression], bool] | None = None
) -> list[Expression]:
    """Every node under the roots once, arguments before their users."""
    done: dict[Expression, None] = {}
    for root in roots:
        stack = [root]
        while stack:
            node = stack[-1]
            if node not in done and node.arguments and not (is_leaf and is_leaf(node)):
                waiting = [each for each in node.arguments if each not in done]
                if waiting:
                    stack += waiting
                    continue
            done[stack.pop()] = None
    return list(done)


def evaluate_nodes(
    roots: Iterable[Expression], time: float | Floats = 0.0, overrides: Overrides | None = None
) -> dict[Expression, Any]:
    """The value of every node. `time` and the overriding parameter values broadcast together."""
    given = overrides or {}
    values: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            op, arguments = node.op, node.arguments
            if op == "number":
                values[node] = node.data
            elif op == "parameter":
                values[node] = given.get(node.data, values[arguments[0]])
            elif op == "time":
                values[node] = time
            elif op == "table":
                values[node] = node.data(time)
            elif op == "before":
                values[node] = np.where(time < node.data, values[arguments[0]], values[arguments[1]])
            else:
                values[node] = OPERATIONS[op](*[values[each] for each in arguments])
    return values


def evaluate(
    roots: Sequence[Expression], time: float | Floats = 0.0, overrides: Overrides | None = None
) -> Floats:
    """The roots' values along the last axis, after the broadcast axes of `time` and `overrides`."""
    values = evaluate_nodes(roots, time, overrides)
    if not overrides and isinstance(time, float):
        return np.array([values[root] for root in roots], dtype=float)
    shape = np.broadcast_shapes(np.shape(time), *(np.shape(each) for each in (overrides or {}).values()))
    result = np.empty((*shape, len(roots)))
    for position, root in enumerate(roots):
        result[..., position] = values[root]
    return result


def rewrite(
    roots: Iterable[Expression], replacement: Callable[[Expression], Expression | None]
) -> dict[Expression, Expression]:
    """Old node → new node, with each node for which `replacement` returns one put in its place."""
    new: dict[Expression, Expression] = {}
    for node in walk(roots):
        replaced = replacement(node)
        if replaced is None:
            arguments = tuple(new[each] for each in node.arguments)
            replaced = node if arguments == node.arguments else Expression(node.op, arguments, node.data)
        new[node] = replaced
    return new
