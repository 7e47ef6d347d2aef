"""Reads Pyomo's expressions into a `Graph`."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.dae import DerivativeVar

from ..._ext.graph import Graph, Op
from ..._models.compiler.formula import Formula

INTRINSICS = {"abs": Op.FABS} | {name: Op[name.upper()] for name in (
    "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh",
    "atanh", "floor", "ceil")}
MAX_MULTIPLIED_POWER = 64  # whole powers up to this become products, which are faster than pow and as accurate

Rule = Callable[[Graph, Any, list[int]], int]  # makes an expression's node from those of its arguments


class Unsupported(Exception):
    """Says what an expression has that cannot be solved, in words that follow the name of its component."""


class Reader:
    """Free Vars become the graph's variables, and mutable Params and fixed Vars its data, in the order met.

    The leaves in `variables` come first, and are variables whatever they are.
    """

    def __init__(self, variables: Iterable[Any] = ()) -> None:
        self.graph = Graph()
        self.variables: list[Any] = []
        self.data: list[Any] = []
        self.named: dict[int, Any] = {}  # by id; no other expression can change in place
        self._nodes: dict[int, int] = {}  # by id
        self._alive: list[Any] = []  # so that no id is used again
        for leaf in variables:
            self._nodes[id(leaf)] = self._add(leaf, Op.VARIABLE, self.variables)

    def formula(self, outputs: Sequence[int]) -> Formula:
        return Formula(self.graph, np.array(outputs, np.intc))

    def read(self, expression: Any, owner: Any) -> int:
        """The node of an expression of the component `owner`. It keeps its own stack, since models nest deeply."""
        self._alive.append(expression)
        nodes, graph = self._nodes, self.graph
        stack: list[tuple[Any, Any, list[int]]] = []
        parent, arguments, done = None, iter([expression]), list[int]()
        try:
            while True:
                for child in arguments:
                    if child.__class__ in native_types:
                        done.append(self._constant(child))
                    elif (known := nodes.get(id(child))) is not None:
                        done.append(known)
                    elif not child.is_expression_type():
                        done.append(nodes.setdefault(id(child), self._leaf(child)))
                    else:
                        if child.is_named_expression_type():
                            self._open(child)
                        stack.append((parent, arguments, done))
                        parent, arguments, done = child, iter(child.args), []
                        break
                else:
                    if parent is None:
                        return done[0]
                    node = nodes[id(parent)] = _rule_for(parent.__class__)(graph, parent, done)
                    parent, arguments, done = stack.pop()
                    done.append(node)
        except Unsupported as cause:
            raise ValueError(f"'{owner.name}' {cause}") from None

    def _open(self, named: Any) -> None:
        if id(named) in self.named:  # it was opened before, and has no node yet
            raise Unsupported(f"has the Expression '{named.name}', which contains itself")
        self.named[id(named)] = named

    def _constant(self, number: Any) -> int:
        if number is None or isinstance(number, str | bytes | complex):
            raise Unsupported("has an Expression with no value" if number is None else f"has the value {number!r}")
        return self.graph.constant(number)

    def _leaf(self, leaf: Any) -> int:
        if leaf.is_variable_type() and not leaf.fixed:
            if leaf.ctype is DerivativeVar:
                raise Unsupported(f"has the derivative '{leaf.name}': discretize the model first, as with "
                                  "TransformationFactory('dae.collocation')")
            return self._add(leaf, Op.VARIABLE, self.variables)
        if leaf.is_variable_type() or leaf.is_parameter_type():
            return self._add(leaf, Op.DATUM, self.data)
        if leaf.is_potentially_variable() or not leaf.is_numeric_type():
            raise Unsupported(f"has a {type(leaf).__name__}, which is no number")
        self._alive.append(leaf)
        return self._constant(value(leaf))  # a unit, or a wrapped number

    def _add(self, leaf: Any, kind: Op, among: list[Any]) -> int:
        among.append(leaf)
        return self.graph.node(kind, len(among) - 1, 0)


def _chain(op: Op) -> Rule:
    def rule(graph: Graph, _: Any, nodes: list[int]) -> int:
        return reduce(lambda a, b: graph.node(op, a, b), nodes) if nodes else graph.constant(0)
    return rule


def _unary(op: Op) -> Rule:
    return lambda graph, _, nodes: graph.node(op, nodes[0], nodes[0])


def _intrinsic(graph: Graph, expression: Any, nodes: list[int]) -> int:
    name = expression.getname()
    if name == "log10":
        return graph.node(Op.MUL, graph.constant(1 / math.log(10)), _unary(Op.LOG)(graph, None, nodes))
    if name not in INTRINSICS:
        raise Unsupported(f"has the function {name}, which psqp_fast does not know")
    return graph.node(INTRINSICS[name], nodes[0], nodes[0])


def _power(graph: Graph, expression: Any, nodes: list[int]) -> int:
    base, exponent = nodes[0], expression.args[1]
    if exponent.__class__ in native_types:
        if exponent == 0.5:
            return graph.node(Op.SQRT, base, base)
        if abs(exponent) <= MAX_MULTIPLIED_POWER and exponent == int(exponent):
            product = base if exponent else graph.constant(1)
            for bit in f"{abs(int(exponent)):b}"[1:]:
                product = graph.node(Op.MUL, product, product)
                product = graph.node(Op.MUL, product, base) if bit == "1" else product
            return product if exponent >= 0 else graph.node(Op.INV, product, product)
    return graph.node(Op.POW, *nodes)


def _branch(graph: Graph, _: Any, nodes: list[int]) -> int:
    condition, then, otherwise = nodes
    return graph.node(Op.ADD, graph.node(Op.IF_ELSE_ZERO, condition, then),
                      graph.node(Op.IF_ELSE_ZERO, graph.node(Op.NOT, condition, condition), otherwise))


def _inequality(graph: Graph, expression: Any, nodes: list[int]) -> int:
    return graph.node(Op.LT if expression.strict else Op.LE, *nodes)


def _range(graph: Graph, expression: Any, nodes: list[int]) -> int:
    return graph.node(Op.AND, *(graph.node(Op.LT if strict else Op.LE, nodes[k], nodes[k + 1])
                                for k, strict in enumerate(expression.strict)))


def _other(_: Graph, expression: Any, nodes: list[int]) -> int:
    if expression.is_named_expression_type():
        return nodes[0]
    if isinstance(expression, numeric.ExternalFunctionExpression):
        raise Unsupported(f"calls the external function '{expression.getname()}', which psqp_fast cannot evaluate; "
                          "write it as a Pyomo expression")
    raise Unsupported(f"has a {type(expression).__name__}, which psqp_fast does not know")


RULES: dict[type, Rule] = {
    numeric.SumExpression: _chain(Op.ADD), numeric.ProductExpression: _chain(Op.MUL),
    numeric.DivisionExpression: _chain(Op.DIV), numeric.NegationExpression: _unary(Op.NEG),
    numeric.MinExpression: _chain(Op.FMIN), numeric.MaxExpression: _chain(Op.FMAX), numeric.PowExpression: _power,
    numeric.UnaryFunctionExpression: _intrinsic, numeric.Expr_ifExpression: _branch,
    relational.InequalityExpression: _inequality, relational.RangedExpression: _range,
    relational.EqualityExpression: _chain(Op.EQ), relational.NotEqualExpression: _chain(Op.NE)}


@cache
def _rule_for(kind: type) -> Rule:
    return next((RULES[base] for base in kind.__mro__ if base in RULES), _other)
