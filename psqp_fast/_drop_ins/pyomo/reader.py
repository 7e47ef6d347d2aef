"""Reads Pyomo's expressions into a `Graph`."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numvalue import NonNumericValue
from pyomo.dae import DerivativeVar

from ..._ext.array_nodes import inline, leaves
from ..._ext.graph import Graph, Op
from ..._ext.zero_factors import masked
from ..._models.algebra import branch, chain, constant_power, log10
from ..._models.compiler.formula import Call, Formula, Indices
from ..._models.external.calls import Calls
from .external import function_of

INTRINSICS = {"abs": Op.FABS} | {name: Op[name.upper()] for name in (
    "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh",
    "atanh", "floor", "ceil")}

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
        self.texts: list[tuple[Any, str]] = []  # the Params that external functions get as strings, and their values
        self._nodes: dict[int, int] = {}  # by id
        self._alive: list[Any] = []  # so that no id is used again
        self._is_result: list[bool] = []  # for each of the graph's variables, whether it is that of an external call
        self._calls = Calls(self._new_result)
        for leaf in variables:
            self._nodes[id(leaf)] = self._new_variable(leaf)

    def formula(self, outputs: Sequence[int], spare: int = 0) -> Formula:
        """For a model with `spare` variables beyond those that were met, and with at least one."""
        calls = self._calls.all()
        graph = self.graph
        nodes = np.concatenate([outputs, *(call.arguments.ravel() for call in calls)]).astype(np.intc)
        if calls:  # the compiler wants their results after the model's variables
            numbers = self._numbers(max(len(self.variables) + spare, 1))
            graph = Graph()
            variables = leaves(graph, Op.VARIABLE, 0, int(numbers.max()) + 1)[numbers]
            data = leaves(graph, Op.DATUM, 0, len(self.data))
            nodes = inline(graph, self.graph, nodes, variables[None], data[None])[0]
            calls = tuple(call._replace(results=numbers[call.results]) for call in calls)
        graph, nodes = masked(graph, nodes)
        rows, *arguments = np.split(nodes, np.cumsum([len(outputs), *(call.arguments.size for call in calls)])[:-1])
        return Formula(graph, rows, calls=tuple(Call(call.node, given.reshape(call.arguments.shape), call.results)
                                                for call, given in zip(calls, arguments, strict=True)))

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
                        operands = child.args
                        if _rule_for(child.__class__) is None:
                            operands = [each for each in operands if _text(each) is None]
                        parent, arguments, done = child, iter(operands), []
                        break
                else:
                    if parent is None:
                        return done[0]
                    rule = _rule_for(parent.__class__)
                    node = nodes[id(parent)] = self._call(parent, done) if rule is None else rule(graph, parent, done)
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
            return self._new_variable(leaf)
        if leaf.is_variable_type() or leaf.is_parameter_type():
            self.data.append(leaf)
            return self.graph.node(Op.DATUM, len(self.data) - 1, 0)
        if leaf.is_potentially_variable() or not leaf.is_numeric_type():
            raise Unsupported(f"has a {type(leaf).__name__}, which is no number")
        self._alive.append(leaf)
        return self._constant(value(leaf))  # a unit, or a wrapped number

    def _new_variable(self, leaf: Any) -> int:
        self.variables.append(leaf)
        self._is_result.append(False)
        return self.graph.node(Op.VARIABLE, len(self._is_result) - 1, 0)

    def _new_result(self) -> int:
        self._is_result.append(True)
        return len(self._is_result) - 1

    def _numbers(self, n: int) -> Indices:
        """For each of the graph's variables its place, when the results start at n."""
        is_result = np.array(self._is_result)
        return (np.where(is_result, n + np.cumsum(is_result), np.cumsum(~is_result)) - 1).astype(np.intc)

    def _call(self, expression: Any, nodes: list[int]) -> int:
        """`nodes` are those of the arguments that are numbers."""
        texts = tuple(map(_text, expression.args))
        self.texts += [(each, text) for each, text in zip(expression.args, texts, strict=True)
                       if text is not None and not isinstance(each, str)]
        try:
            function = function_of(expression._fcn, texts)
        except ValueError as error:
            raise Unsupported(f"cannot be evaluated: {error}") from None
        numbers = iter(nodes)
        arguments = [next(numbers) if text is None else text for text in texts]
        return self.graph.node(Op.VARIABLE, self._calls.result(function, arguments), 0)


def _text(argument: Any) -> str | None:
    """That of an external function's argument which is a string, or a Param that holds one."""
    if isinstance(argument, NonNumericValue):
        argument = argument.value
    elif argument.__class__ not in native_types and argument.is_parameter_type():
        argument = argument(exception=False)
    return argument if isinstance(argument, str) else None


def _chain(op: Op) -> Rule:
    return lambda graph, _, nodes: chain(graph, op, nodes)


def _unary(op: Op) -> Rule:
    return lambda graph, _, nodes: graph.node(op, nodes[0], nodes[0])


def _intrinsic(graph: Graph, expression: Any, nodes: list[int]) -> int:
    name = expression.getname()
    if name == "log10":
        return log10(graph, nodes[0])
    if name not in INTRINSICS:
        raise Unsupported(f"has the function {name}, which psqp_fast does not know")
    return graph.node(INTRINSICS[name], nodes[0], nodes[0])


def _power(graph: Graph, expression: Any, nodes: list[int]) -> int:
    exponent = expression.args[1]
    if exponent.__class__ in native_types:
        return constant_power(graph, nodes[0], exponent)
    return graph.node(Op.POW, *nodes)


def _branch(graph: Graph, _: Any, nodes: list[int]) -> int:
    return branch(graph, *nodes)


def _inequality(graph: Graph, expression: Any, nodes: list[int]) -> int:
    return graph.node(Op.LT if expression.strict else Op.LE, *nodes)


def _range(graph: Graph, expression: Any, nodes: list[int]) -> int:
    return graph.node(Op.AND, *(graph.node(Op.LT if strict else Op.LE, nodes[k], nodes[k + 1])
                                for k, strict in enumerate(expression.strict)))


def _other(_: Graph, expression: Any, nodes: list[int]) -> int:
    if expression.is_named_expression_type():
        return nodes[0]
    raise Unsupported(f"has a {type(expression).__name__}, which psqp_fast does not know")


RULES: dict[type, Rule] = {
    numeric.SumExpression: _chain(Op.ADD), numeric.ProductExpression: _chain(Op.MUL),
    numeric.DivisionExpression: _chain(Op.DIV), numeric.NegationExpression: _unary(Op.NEG),
    numeric.MinExpression: _chain(Op.FMIN), numeric.MaxExpression: _chain(Op.FMAX), numeric.PowExpression: _power,
    numeric.UnaryFunctionExpression: _intrinsic, numeric.Expr_ifExpression: _branch,
    relational.InequalityExpression: _inequality, relational.RangedExpression: _range,
    relational.EqualityExpression: _chain(Op.EQ), relational.NotEqualExpression: _chain(Op.NE)}


@cache
def _rule_for(kind: type) -> Rule | None:
    """None for the call of an external function."""
    if issubclass(kind, numeric.ExternalFunctionExpression):
        return None
    return next((RULES[base] for base in kind.__mro__ if base in RULES), _other)
