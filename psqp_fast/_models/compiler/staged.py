"""A model with calls: vector loops for all around them, joined by the chain rule.

The loops see the calls' results y as further variables, z = (x, y), and give the calls' arguments a as further rows.
They run once for each level of calls. With Z = d(z, a)/dx, the Hessian is Zᵀ M Z, where M has that of the loops for z
and those of the calls for a.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._core.inputs import Vector
from ..._ext.buffered_model import BufferedModel, derivatives_into, hessian_into, values_into
from ..._ext.graph import TooLarge
from ..._ext.structure import highest
from .formula import Call, Derivatives, Formula, Indices
from .mending import MendedProgram
from .products import HALF, ONE, Integers, Planner, Rows, Sparse, places_of
from .program import Program, entries_of
from .sums import SUM

MAX_VISITS = 100_000_000  # levels times nodes; every level costs a run of all the loops
NO_HESSIAN = ("the model has no second derivatives, which this needs. Give its Callback or external function "
              "derivatives of second order, or the option enable_fd")


class Block(NamedTuple):
    """The calls of one node at one level. The tables have a row for each lane."""

    derivatives: Derivatives
    arguments: Integers  # rows of the loops, where f is row 0
    results: Integers  # entries of z
    slopes: Sparse  # the results by the arguments, and
    curvature: Sparse  # the arguments by themselves, in tables too


class StagedProgram:
    """`loops(formula, n)` compiles a formula without calls. Raises TooLarge."""

    def __init__(self, nlp: Formula, n: int, n_p: int,
                 loops: Callable[[Formula, int], Program | MendedProgram]) -> None:
        self.n, self.n_p, self.m = n, n_p, len(nlp.outputs) - 1
        self.size = size = n + sum(call.results.size for call in nlp.calls)
        levels = _levels(nlp, size)
        outputs = np.concatenate([nlp.outputs, *(call.arguments.ravel() for level in levels for call in level)])
        self.loops, self.height = loops(Formula(nlp.graph, outputs, nlp.tables), size), len(outputs)
        (rows, columns), curved = entries_of(*self.loops.patterns[:2]), entries_of(*self.loops.patterns[2:])
        self.planner = Planner()
        self.slopes, self.curvature = (self.planner.reserve(count) for count in (size + len(rows), len(curved[0])))
        slopes = Sparse(np.append(np.zeros(size, np.intp), rows + 1), np.append(np.arange(size), columns),
                        places_of(self.slopes))
        slopes = slopes.where((slopes.rows > 0) | np.isin(slopes.columns, self.loops.in_objective))
        slopes = slopes.where(np.argsort(slopes.rows, kind="stable"))
        ends = np.cumsum([self.m + 1, *(sum(call.arguments.size for call in level) for level in levels)])
        cuts = np.searchsorted(slopes.rows, [0, *ends])
        self._outer, *self._inner = (slopes.where(np.arange(*span)) for span in pairwise(cuts))
        self._choose_derivatives(levels, slopes)
        self.has_hessian = all(block.derivatives.has_hessian for level in self.levels for block in level)

        tangents = self._plan_first_order()
        self._plan_multipliers()
        self._plan_second_order(tangents, Sparse(*curved, places_of(self.curvature)))
        del self._outer, self._inner

    def new_model(self) -> "StagedModel":
        return StagedModel(self)

    def _choose_derivatives(self, levels: list[list[Call]], slopes: Sparse) -> None:
        """Asks each node only for the derivatives that lie on a way from x to f or g."""
        moves, moving, used = np.arange(self.size) < self.n, np.zeros(self.height, bool), np.zeros(self.size, bool)
        used[slopes.columns] = True
        self.levels: list[list[Block]] = []
        start = self.m + 1
        for level, inner in zip(levels, self._inner, strict=True):
            moving[inner.rows[moves[inner.columns]]] = True
            self.levels.append([])
            for node, arguments, results in level:
                rows = start + np.arange(arguments.size).reshape(arguments.shape)
                start += rows.size
                found = node.differentiate(moving[rows].max(axis=0), used[results].max(axis=0))
                (i, j), (k, h) = found.jacobian_entries, found.hessian_entries
                moves[results[:, i]] = True
                self.levels[-1].append(Block(found, rows, results, self._table(results[:, i], rows[:, j]),
                                             self._table(rows[:, k], rows[:, h])))

    def _table(self, rows: Integers, columns: Integers) -> Sparse:
        return Sparse(rows, columns, places_of(self.planner.reserve(rows.size)).reshape(rows.shape))

    def _tangents(self, apart: Integers) -> Rows:
        """Z, with the rows of the loops after those of z. The results `apart` count as variables of their own."""
        planner, own = self.planner, np.append(np.arange(self.n), apart)
        tangents, is_apart = Rows(self.size + self.height, Sparse.diagonal(own, own)), np.zeros(self.size, bool)
        is_apart[apart] = True
        for level, inner in zip(self.levels, self._inner, strict=True):
            tangents.add(planner.product(inner, tangents).moved(self.size, 0))
            slopes = Sparse.joined(*(block.slopes for block in level)).moved(0, self.size)
            tangents.add(planner.product(slopes.where(~is_apart[slopes.rows]), tangents))
        return tangents

    def _plan_first_order(self) -> Rows:
        planner = self.planner
        planner.begin()
        tangents = self._tangents(np.zeros(0, np.intp))
        slopes = planner.product(self._outer, tangents)
        gradient, jacobian = slopes.where(slopes.rows == 0), slopes.where(slopes.rows > 0)
        self.gradient = np.full(self.n, planner.reserve(1).start)
        self.gradient[gradient.columns], self.jacobian = gradient.places, jacobian.places
        self.jacobian_pattern = _pattern(jacobian.moved(-1, 0), self.n)
        self.first_order = planner.end()
        return tangents

    def _plan_multipliers(self) -> None:
        """Those of the loops' rows and of z, from the last level back."""
        planner = self.planner
        self.given = planner.reserve(self.m + 1)
        planner.begin()
        self.multipliers = slice(self.given.start, planner.reserve(self.height - self.m - 1).stop)
        of_rows, self.of_results = self.given.start, planner.reserve(self.size).start
        for level, after in zip(self.levels[::-1], [self._outer, *self._inner[:0:-1]], strict=True):
            after = after.where(after.columns >= self.n)
            planner.add(self.of_results + after.columns, of_rows + after.rows, after.places)
            slopes = Sparse.joined(*(block.slopes for block in level))
            planner.add(of_rows + slopes.columns, self.of_results + slopes.rows, slopes.places)
        self.backward = planner.end()

    def _plan_second_order(self, tangents: Rows, curvature: Sparse) -> None:
        planner, n, blocks = self.planner, self.n, [block for level in self.levels for block in level]
        planner.begin()
        sums = np.sort(np.concatenate([np.zeros(0, np.intp), *(block.results.ravel() for block in blocks
                                                                if block.derivatives is SUM)]))
        near = self._tangents(sums) if len(sums) else tangents
        middle = Sparse.joined(curvature, *(block.curvature.moved(self.size, self.size) for block in blocks))
        whole = planner.product(near.entries.T, Rows(len(near.counts), planner.product(middle.mirrored(), near)),
                                upper=True)
        plain, rest = whole.where(whole.columns < n), whole.where(whole.columns >= n)
        self.hessian, self.hessian_pattern = plain.places, _pattern(plain, n)

        # With g the gradient of a sum, the rest is the sum of b gᵀ + g bᵀ. Each b is a column of `rest` in terms of x.
        own, kept = rest.rows == rest.columns, np.unique(rest.columns)
        halves = planner.product(rest.where(own), Rows(self.size, Sparse.diagonal(kept, kept, HALF)))
        b = planner.product(Sparse.joined(rest.where(~own), halves).T, tangents).T
        g = planner.product(Sparse.diagonal(kept, kept, ONE), tangents).T
        self.pairs = Pairs(b, g, planner.reserve(1).start)
        self.second_order = planner.end()


class Pairs:
    """Writes each b gᵀ + g bᵀ, for columns of two matrices, as u uᵀ - v vᵀ. The place `zero` holds a zero."""

    def __init__(self, b: Sparse, g: Sparse, zero: int) -> None:
        both = Sparse.joined(b, g)
        keys, at = np.unique((both.columns.astype(np.int64) << 32) | both.rows, return_inverse=True)
        self._places = np.full((2, len(keys)), zero)
        self._places[0, at[:len(b.rows)]], self._places[1, at[len(b.rows):]] = b.places, g.places
        _, self._starts, self._counts = np.unique(keys >> 32, return_index=True, return_counts=True)
        self.pattern = np.cumsum([0, *self._counts, *self._counts]), np.tile(keys & 0xFFFFFFFF, 2)
        self._signs = np.repeat([1.0, -1.0], len(self._counts))

    def outer_products(self, work: Vector) -> tuple[Vector, Vector]:
        """b and g are brought to one size first, so that u and v cancel as little as possible."""
        pair = work[self._places]
        sizes = np.maximum.reduceat(np.abs(pair), self._starts, axis=1)
        with np.errstate(all="ignore"):
            factors = np.where(sizes.all(axis=0), np.sqrt(sizes[::-1] / 2) / np.sqrt(sizes), 0)
            b, g = pair * factors.repeat(self._counts, axis=1)
            return np.concatenate([b + g, b - g]), self._signs


class StagedModel(BufferedModel):
    def __init__(self, program: StagedProgram) -> None:
        super().__init__(program.n, program.m, program.n_p)
        self.set_patterns(*program.jacobian_pattern, *program.hessian_pattern)
        self._program, self._loops, self._work = program, program.loops.new_model(), program.planner.new_work()
        self._z, self._rows, self._point = np.zeros(program.size), np.zeros(program.height), b""
        self._levels = [[(block, block.derivatives.evaluator(len(block.results))) for block in level]
                        for level in program.levels]
        if program.has_hessian:
            self.set_outer_pattern(*program.pairs.pattern)
        else:
            self.hessian_cost = math.inf

    def confine(self, lower: Vector, upper: Vector) -> None:
        self._loops.confine(lower, upper)

    def find_values(self, x: Vector, p: Vector) -> tuple[float, Vector]:
        z, rows, self._point = self._z, self._rows, b""
        z[:self.n] = x
        for level in self._levels:
            values_into(self._loops, z, p, rows)
            for block, evaluator in level:
                z[block.results] = evaluator.values(rows[block.arguments], self.poll)
        values_into(self._loops, z, p, rows)
        return rows[0], rows[1:self.m + 1]

    def find_derivatives(self, x: Vector, p: Vector) -> tuple[float, Vector, Vector, Vector]:
        program, work, z, rows, self._point = self._program, self._work, self._z, self._rows, b""
        z[:self.n], self._arguments = x, []
        for level in self._levels:
            values_into(self._loops, z, p, rows)
            for block, evaluator in level:
                self._arguments.append((block, evaluator, arguments := rows[block.arguments]))
                z[block.results], work[block.slopes.places] = evaluator.derivatives(arguments, self.poll)
        derivatives_into(self._loops, z, p, rows, work[program.slopes])
        program.first_order.run(work)
        self._point = x.tobytes() + p.tobytes()
        return rows[0], rows[1:self.m + 1], work[program.gradient], work[program.jacobian]

    def find_hessian(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        program, work = self._program, self._work
        if not program.has_hessian:
            raise ValueError(NO_HESSIAN)
        if self._point != x.tobytes() + p.tobytes():
            self.find_derivatives(x, p)
        work[program.given] = np.append(weight, lam_g)
        program.backward.run(work)
        hessian_into(self._loops, self._z, p, work[program.multipliers], work[program.curvature])
        for block, evaluator, arguments in self._arguments:
            if block.curvature.places.size:
                work[block.curvature.places] = evaluator.hessian(arguments, work[program.of_results + block.results],
                                                                 self.poll)
        program.second_order.run(work)
        return work[program.hessian]

    def find_outer_products(self) -> tuple[Vector, Vector]:
        return self._program.pairs.outer_products(self._work)


def _levels(nlp: Formula, size: int) -> list[list[Call]]:
    """The calls, split so that the arguments of each level need only the results of earlier ones."""
    waiting, pending = np.zeros(size, np.intc), list(nlp.calls)
    levels: list[list[Call]] = []
    for call in pending:
        waiting[call.results] = 1
    while pending:
        if len(levels) * len(nlp.graph) > MAX_VISITS:
            raise TooLarge
        blocked = highest(nlp.graph, waiting)
        split = [(call, blocked[call.arguments].any(axis=1)) for call in pending]
        now, pending = ([Call(call.node, call.arguments[chosen], call.results[chosen])
                         for call, later in split if (chosen := later == wanted).any()] for wanted in (False, True))
        levels.append(now)
        for call in now:
            waiting[call.results] = 0
    return levels


def _pattern(matrix: Sparse, width: int) -> tuple[Indices, Indices]:
    return np.searchsorted(matrix.columns, np.arange(width + 1)).astype(np.intc), matrix.rows.astype(np.intc)
