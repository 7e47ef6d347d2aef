"""A node whose results solve equations, differentiated by the implicit function theorem. All lanes go together."""

from typing import NamedTuple

import numpy as np

from ..._core.inputs import Vector
from ..._ext.array_nodes import inline, leaves
from ..._ext.buffered_model import derivatives_into, hessian_into
from ..._ext.graph import Graph, Op
from .formula import Entries, Evaluator, Formula, Indices, Mask, Node, Poll
from .program import Program, entries_of

CONTRACTION = 0.5  # of the residual in a full Newton step; a lane that falls short needs the owner's line search


class Newton(NamedTuple):
    """It stops where the residual or the step is this small."""

    residual: float
    step: float
    max_iterations: int


class Implicit:
    """`equations` has all arguments for its variables. The arguments `unknowns` start as a guess and are moved until
    the outputs `residuals` vanish; then they take those outputs' place among the results.

    `owner` is the same node in its library. It finds the roots where `newton` is None or its full steps fail.
    """

    def __init__(self, equations: Formula, unknowns: Indices, residuals: Indices, newton: Newton | None, owner: Node,
                 rules: Formula) -> None:
        self.equations, self.unknowns, self.residuals = equations, unknowns, residuals
        self.newton, self.owner, self.rules = newton, owner, rules
        self._known: dict[bytes, ImplicitDerivatives] = {}

    def differentiate(self, moving: Mask, used: Mask) -> "ImplicitDerivatives":
        moving = moving & used.any()
        moving[self.unknowns] = False
        key = moving.tobytes() + used.tobytes()
        if key not in self._known:
            self._known[key] = ImplicitDerivatives(self, moving, used)
        return self._known[key]


class ImplicitDerivatives:
    has_hessian = True

    def __init__(self, node: Implicit, moving: Mask, used: Mask) -> None:
        self.node = node
        self.moving, self.used = (np.flatnonzero(mask).astype(np.intc) for mask in (moving, used))
        self.variables = np.append(node.unknowns, self.moving)
        self.data = np.setdiff1d(np.arange(len(moving)), self.variables)
        self.triangle = np.triu_indices(len(self.moving))
        self.jacobian_entries: Entries = self.used.repeat(len(self.moving)), np.tile(self.moving, len(self.used))
        self.hessian_entries: Entries = self.moving[self.triangle[0]], self.moving[self.triangle[1]]
        self._owner = node.owner.differentiate(np.zeros_like(moving), np.zeros_like(used))
        self._programs: dict[int, Program] = {}

    def evaluator(self, lanes: int) -> "ImplicitEvaluator":
        if lanes not in self._programs:
            graph, equations = Graph(), self.node.equations
            arguments = np.empty((lanes, len(self.variables) + len(self.data)), np.intc)
            for op, chosen in ((Op.VARIABLE, self.variables), (Op.DATUM, self.data)):
                arguments[:, chosen] = leaves(graph, op, 0, lanes * len(chosen)).reshape(lanes, -1)
            outputs = inline(graph, equations.graph, equations.outputs, arguments, arguments[:, :0])
            self._programs[lanes] = Program(Formula(graph, np.append(graph.constant(0), outputs), equations.tables),
                                            lanes * len(self.variables), lanes * len(self.data), self.node.rules)
        return ImplicitEvaluator(self, self._programs[lanes], lanes, self._owner.evaluator(lanes))


class ImplicitEvaluator:
    def __init__(self, plan: ImplicitDerivatives, program: Program, lanes: int, owner: Evaluator) -> None:
        self._plan, self._model, self._owner, node = plan, program.new_model(), owner, plan.node
        self._newton, self._residuals, self._size = node.newton, node.residuals, len(node.unknowns)
        height, width = len(node.equations.outputs), len(plan.variables)
        self._rows, self._slopes = np.zeros(1 + program.m), np.zeros(program.n + self._model.jac_nnz)
        self._outputs, self._jacobian = self._rows[1:].reshape(lanes, height), np.zeros((lanes, height, width))
        rows, columns = entries_of(*program.patterns[:2])
        self._in_jacobian = rows * width + columns % width
        rows, columns = entries_of(*program.patterns[2:])
        self._in_hessian = rows * width + columns % width, columns * width + rows % width
        self._solved = b""

    def values(self, arguments: Vector, poll: Poll) -> Vector:
        if arguments.tobytes() != self._solved:
            self._solved, plan = b"", self._plan
            self._x, self._p = np.ascontiguousarray(arguments[:, plan.variables]), arguments[:, plan.data].ravel()
            with np.errstate(all="ignore"):
                failed = self._iterate(self._newton, poll) if self._newton else np.ones(len(arguments), bool)
            if failed.any():
                self._x[failed, :self._size] = self._owner.values(arguments[failed], poll)[:, self._residuals]
                self._linearize()
            self._results = self._outputs.copy()
            self._results[:, self._residuals] = self._x[:, :self._size]
            self._solved = arguments.tobytes()
        return self._results

    def derivatives(self, arguments: Vector, poll: Poll) -> tuple[Vector, Vector]:
        results, size, jacobian = self.values(arguments, poll), self._size, self._jacobian
        by_arguments = jacobian[:, :, size:].copy()
        with np.errstate(all="ignore"):
            self._tangents = -self._solve(by_arguments[:, self._residuals])
            by_arguments += jacobian[:, :, :size] @ self._tangents
        by_arguments[:, self._residuals] = self._tangents
        return results, by_arguments[:, self._plan.used].reshape(len(results), -1)

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        (lanes, _, width), size, weights = self._jacobian.shape, self._size, multipliers.copy()
        weights[:, self._residuals] = 0
        entries, full = np.empty(self._model.hess_nnz), np.zeros(lanes * width * width)
        with np.errstate(all="ignore"):
            pull = multipliers[:, self._residuals] + (weights[:, None] @ self._jacobian[:, :, :size])[:, 0]
            weights[:, self._residuals] = -self._solve(pull[:, :, None], transposed=True)[:, :, 0]
            hessian_into(self._model, self._x.ravel(), self._p, np.append(0, weights), entries)
            full[self._in_hessian[0]] = full[self._in_hessian[1]] = entries
            matrix = full.reshape(lanes, width, width)
            half = matrix[:, :, :size] @ self._tangents + matrix[:, :, size:]
            return (self._tangents.swapaxes(1, 2) @ half[:, :size] + half[:, size:])[:, *self._plan.triangle]

    def _iterate(self, newton: Newton, poll: Poll) -> Mask:
        """Takes full steps. Returns the lanes where that fails."""
        going, failed, limit = np.ones(len(self._x), bool), np.zeros(len(self._x), bool), np.inf
        for _ in range(newton.max_iterations):
            poll()
            self._linearize()
            residuals = self._outputs[:, self._residuals]
            sizes = np.abs(residuals).max(axis=1)
            going &= ~(sizes <= newton.residual)
            if going.any():
                steps = self._solve(residuals[:, :, None])[:, :, 0]
                going &= ~(np.abs(steps).max(axis=1) <= newton.step)
                failed |= going & ~(sizes <= limit)
                going &= ~failed
            if not going.any():
                break
            self._x[going, :self._size] -= steps[going]
            limit = CONTRACTION * sizes
        return failed | going

    def _linearize(self) -> None:
        derivatives_into(self._model, self._x.ravel(), self._p, self._rows, self._slopes)
        self._jacobian.ravel()[self._in_jacobian] = self._slopes[self._model.n:]

    def _solve(self, right: Vector, *, transposed: bool = False) -> Vector:
        """By the residuals' Jacobian in the unknowns. NaN in the lanes where that is singular."""
        matrices = self._jacobian[:, self._residuals, :self._size]
        matrices = matrices.swapaxes(1, 2) if transposed else matrices
        try:
            return np.asarray(np.linalg.solve(matrices, right), float)
        except np.linalg.LinAlgError:
            result, regular = np.full(right.shape, np.nan), np.abs(np.linalg.slogdet(matrices)[0]) == 1
            result[regular] = np.linalg.solve(matrices[regular], right[regular])
            return result
