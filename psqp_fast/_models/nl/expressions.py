"""Reads the expressions of a .nl file, which are in prefix order, into a `Graph`."""

import functools
import itertools
import math
from typing import Any

from ..._ext.graph import Graph, Op
from ..algebra import constant_power
from ..external.calls import Calls
from ..external.funcadd import Imported
from .operators import COUNTED, OPERATORS, PIECEWISE_LINEAR, POWERS, Operator, piecewise_linear
from .sources import Source


class Expressions:
    """`variables` has the node of each variable, and then of each defined variable, or None until that is defined."""

    def __init__(self, source: Source, n: int, defined: int) -> None:
        self.graph = Graph()
        self.variables: list[int | None] = [self.graph.node(Op.VARIABLE, i, 0) for i in range(n)]
        self.variables += [None] * defined
        self.functions: dict[int, Imported] = {}
        self.calls = Calls(itertools.count(n).__next__)
        self._source = source
        self._numbers: dict[int, float] = {}  # by node
        self._operators = OPERATORS | dict.fromkeys(POWERS, Operator(2, self._power))

    def read(self) -> int:
        """The node of the next expression. It keeps its own stack, since expressions nest deeply."""
        source, graph = self._source, self.graph
        stack: list[tuple[int, Any, list[Any], bool]] = []  # operands needed, rule, those read, whether text may be one
        while True:
            key = source.key()
            done: int | str
            if key == "v":
                done = self.variable(source.integer())
            elif key == "o":
                stack.append((*self._operator(source.integer()), [], False))
                continue
            elif key in ("n", "l", "s"):
                done = self.constant(source.constant(key))
            elif key == "f":
                count, rule = self._call(source.integer(), source.integer())
                if count:
                    stack.append((count, rule, [], True))
                    continue
                done = rule(graph, [])
            elif key == "h" and stack and stack[-1][3]:
                done = source.string()
            else:
                source.fail(f"an expression cannot have {key!r} here" if key else "the file ends inside an expression")
            while stack:
                count, rule, operands, _ = stack[-1]
                operands.append(done)
                if len(operands) < count:
                    break
                stack.pop()
                done = rule(graph, operands)
            else:
                return int(done)

    def variable(self, index: int) -> int:
        if not 0 <= index < len(self.variables):
            self._source.fail(f"there is no variable {index}: the header has {len(self.variables)}")
        node = self.variables[index]
        if node is None:
            self._source.fail(f"the defined variable {index} is used before its definition")
        return node

    def constant(self, number: float) -> int:
        if math.isnan(number):
            self._source.fail("a number is NaN")
        node = self.graph.constant(number)
        self._numbers[node] = number
        return node

    def _operator(self, code: int) -> Operator:
        if code == PIECEWISE_LINEAR:
            return Operator(2 * self._count(), piecewise_linear)
        if code not in self._operators:
            self._source.fail(f"psqp_fast does not know the operator {code}")
        operator = self._operators[code]
        return Operator(self._count(), operator.rule) if operator.operands == COUNTED else operator

    def _count(self) -> int:
        self._source.record()
        count = self._source.integer()
        if not 0 < count <= self._source.remaining():
            self._source.fail(f"the file does not hold {count} operands")
        return count

    def _power(self, graph: Graph, nodes: list[int]) -> int:
        base, exponent = nodes
        if exponent in self._numbers:
            return constant_power(graph, base, self._numbers[exponent])
        return graph.node(Op.POW, base, exponent)

    def _call(self, index: int, count: int) -> Operator:
        if index not in self.functions:
            self._source.fail(f"the function {index} is not declared")
        if not 0 <= count <= self._source.remaining():
            self._source.fail(f"the file does not hold {count} arguments")
        return Operator(count, functools.partial(self._result, self.functions[index]))

    def _result(self, function: Imported, graph: Graph, arguments: list[Any]) -> int:
        try:
            function.check(tuple(each if isinstance(each, str) else None for each in arguments))
        except ValueError as error:
            self._source.fail(str(error))
        return graph.node(Op.VARIABLE, self.calls.result(function, arguments), 0)
