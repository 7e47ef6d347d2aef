"""Derivatives in p, from the same formula compiled with p among its variables."""

import numpy as np

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..._ext.array_nodes import accumulate, elementwise, inline, leaves
from ..._ext.graph import Graph, Op
from ..._ext.probes import first_derivatives_of
from .formula import Call, Formula, Indices
from .plan import compile_model


class GradientInP:
    """That of f + lam_g . g, called with (x, p, lam_g). One thread at a time."""

    def __init__(self, nlp: Formula, n: int, n_p: int, rules: Formula) -> None:
        graph, m = Graph(), len(nlp.outputs) - 1
        data = leaves(graph, Op.DATUM, 0, n + m)
        copy = _rebound(nlp, graph, data[:n], leaves(graph, Op.VARIABLE, 0, n_p), n_p)
        weighted = elementwise(graph, Op.MUL, data[n:], copy.outputs[1:])
        copy = copy._replace(outputs=accumulate(graph, copy.outputs[:1], np.zeros(m), weighted))
        self._model = compile_model(copy, n_p, n + m, rules, curved=False).new_model()

    def __call__(self, x: Vector, p: Vector, lam_g: Vector) -> Vector:
        return first_derivatives_of(self._model, p, np.concatenate([x, lam_g]))[1]


class DerivativesInP:
    """Called with (x, p, lam_g). One thread at a time."""

    def __init__(self, nlp: Formula, n: int, n_p: int, rules: Formula) -> None:
        graph = Graph()
        both = leaves(graph, Op.VARIABLE, 0, n + n_p)
        self._model = compile_model(_rebound(nlp, graph, both[:n], both[n:], n + n_p), n + n_p, 0, rules).new_model()

    def __call__(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        n, model = len(x), self._model
        _, _, gradient, jacobian, hessian = model.evaluate(np.concatenate([x, p]), [], lam_g)
        mixed = hessian[:n, n:]
        if model.rank:
            columns, signs = model.outer_term()
            mixed = (mixed + columns[:n].multiply(signs) @ columns[n:].T).tocsc()
        return ParameterDerivatives(gradient[n:], jacobian[:, n:], mixed)


def _rebound(nlp: Formula, graph: Graph, x: Indices, p: Indices, n_variables: int) -> Formula:
    """A copy in `graph`, with these nodes for x and p. The results of its calls follow the graph's own variables."""
    results = leaves(graph, Op.VARIABLE, n_variables, sum(call.results.size for call in nlp.calls))
    wanted = [nlp.outputs, *(call.arguments.ravel() for call in nlp.calls)]
    nodes = inline(graph, nlp.graph, np.concatenate(wanted), np.append(x, results)[None], p[None])[0]
    outputs, *arguments = np.split(nodes, np.cumsum([len(part) for part in wanted])[:-1])
    return Formula(graph, outputs, nlp.tables,
                   tuple(Call(call.node, given.reshape(call.arguments.shape), call.results + n_variables - len(x))
                         for call, given in zip(nlp.calls, arguments, strict=True)))
