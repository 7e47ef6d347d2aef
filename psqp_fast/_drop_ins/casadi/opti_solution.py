"""A solution of an Opti, at which expressions can be evaluated."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca

from ..._core.inputs import Vector
from .dm import from_dm, to_dm


class Layout:
    """Where each of some symbols lies in the vector that stacks them."""

    def __init__(self, symbols: list[ca.MX]) -> None:
        self.symbols = symbols
        ends = pairwise(accumulate((symbol.nnz() for symbol in symbols), initial=0))
        self._spans = {hash(symbol): slice(*pair) for symbol, pair in zip(symbols, ends, strict=True)}

    def __contains__(self, symbol: ca.MX) -> bool:
        return hash(symbol) in self._spans

    def span(self, symbol: ca.MX) -> slice:
        return self._spans[hash(symbol)]


def assigned(assignments: Sequence[ca.MX]) -> dict[int, ca.DM]:
    """The values in a list of `symbol == value`, by the hash of the symbol."""
    values = {}
    for assignment in assignments:
        sides = [assignment.dep(0), assignment.dep(1)] if assignment.is_op(ca.OP_EQ) else []
        sides.sort(key=lambda side: side.is_symbolic())
        if not (sides and sides[0].is_constant() and sides[1].is_symbolic()):
            raise ValueError(f"values must each have the form symbol == number, but one is {assignment}")
        values[hash(sides[1])] = sides[0].to_DM()
    return values


class OptiSolution:
    """Like `casadi.OptiSol`. It keeps the parameter values that it was solved with."""

    def __init__(self, opti: ca.OptiAdvanced, x: tuple[Layout, Vector], lam: tuple[Layout, Vector],
                 stats: dict[str, Any]) -> None:
        self._opti, self._x, self._lam, self._stats = opti, x, lam, stats
        self._parameters = opti.value_parameters()

    def value(self, expression: Any, values: Sequence[ca.MX] = ()) -> Any:
        """A float, an array or a sparse matrix. `values`, such as `opti.initial()`, take the solution's place."""
        expression, overruled = ca.MX(expression), assigned(values)
        symbols = ca.symvar(expression)
        numbers = [overruled[hash(symbol)] if hash(symbol) in overruled else self._at(symbol) for symbol in symbols]
        if expression.is_symbolic() and numbers[0].shape == expression.shape:
            value = numbers[0]
        else:
            value, = ca.Function("value", symbols, [expression]).call(numbers)
        if not value.is_dense() and not value.is_vector():
            return value.sparse()
        array = from_dm(value).copy()
        return array.item() if array.size == 1 else array.ravel() if 1 in array.shape else array

    def dual(self, constraint: ca.MX) -> Any:
        """Short for `value(opti.dual(constraint))`."""
        return self.value(self._opti.dual(constraint))

    def value_variables(self) -> list[ca.MX]:
        """The solution in the form that `opti.set_initial` takes."""
        return [symbol == self._at(symbol) for symbol in self._x[0].symbols]

    def value_parameters(self) -> list[ca.MX]:
        return list(self._parameters)

    def stats(self) -> dict[str, Any]:
        return dict(self._stats)

    def _at(self, symbol: ca.MX) -> ca.DM:
        for layout, vector in (self._x, self._lam):
            if symbol in layout:
                part = vector[layout.span(symbol)]
                return to_dm(part, symbol.shape) if symbol.is_dense() else ca.DM(symbol.sparsity(), part)
        value = assigned(self._parameters).get(hash(symbol))
        if value is None or not value.is_regular():
            raise RuntimeError(f"{symbol} has no value: it is neither in the problem that was solved "
                               "nor a parameter that was set")
        return value
