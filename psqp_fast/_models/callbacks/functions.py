"""f and g as callbacks, with finite differences for the derivatives that are missing."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..._ext.model import Model
from .block import Block, Callback
from .differences import Box, differentiate
from .entries import Entries, joined
from .model import CallbackModel, HessianTerm
from .pattern import Pattern

ONE = np.ones(1)


@dataclass
class CallbackFunctions:
    n: int
    n_p: int | None
    objective: Block
    constraints: list[Block]
    box: Box
    hessian: Callback | None = None  # of f + lam_g . g; without it each block answers for its own part
    hess_sparsity: Pattern | None = None  # symmetric
    gradient_p: Callback | None = None
    jacobian_p: Callback | None = None
    hessian_p: Callback | None = None

    def __post_init__(self) -> None:
        starts = list(accumulate((block.size for block in self.constraints), initial=0))
        self.m = starts[-1]
        self.spans = [(block, slice(*ends)) for block, ends in zip(self.constraints, pairwise(starts), strict=True)]

    def new_model(self) -> Model:
        return CallbackModel(self)

    def f(self, x: Vector, p: Vector) -> Vector:
        return self.objective.value(x, p)

    def g(self, x: Vector, p: Vector) -> Vector:
        return np.concatenate([block.value(x, p) for block in self.constraints] or [np.zeros(0)])

    def gradient(self, x: Vector, p: Vector) -> Vector:
        return self.objective.gradient(x, p, ONE, self.box)

    def jacobian(self, x: Vector, p: Vector, g: Vector) -> Entries:
        parts = [(block.jacobian(x, p, self.box, g[span]), span.start) for block, span in self.spans]
        return joined([part._replace(rows=part.rows + start) if start else part for part, start in parts])

    def hessian_terms(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> list[HessianTerm]:
        """Terms that add up to the Hessian of weight * f + lam_g . g."""
        shape = self.n, self.n
        if self.hessian is not None:
            parts = [(weight, lam_g / weight)] if weight else [(1, lam_g), (-1, 0 * lam_g)]
            return [HessianTerm(factor, self.hessian.matrix(shape, x, p, multipliers), self.hessian.name)
                    for factor, multipliers in parts]
        terms = []
        for block, weights in self._weighted(weight, lam_g):
            if block.hessian is not None:
                terms.append(HessianTerm(1, block.hessian.matrix(shape, x, p, weights), block.hessian.name))
            elif not block.linear:
                terms.append(HessianTerm(1, block.estimate_hessian(x, p, weights, self.box, self.hess_sparsity), None))
        return terms

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        def lagrangian_gradient(q: Vector) -> Vector:
            return np.sum([block.gradient(x, q, weights, self.box) for block, weights in self._weighted(1, lam_g)], 0)

        f, g, mixed = (
            (differentiate(function, p, function(p), Box.unbounded(p.size)) if given is None
             else given.matrix((size, p.size), x, p, *more)).to_csc((size, p.size))
            for given, more, function, size in ((self.gradient_p, (), lambda q: self.f(x, q), 1),
                                                (self.jacobian_p, (), lambda q: self.g(x, q), self.m),
                                                (self.hessian_p, (lam_g,), lagrangian_gradient, self.n)))
        return ParameterDerivatives(f.toarray().ravel(), g, mixed)

    def _weighted(self, weight: float, lam_g: Vector) -> list[tuple[Block, Vector]]:
        """The blocks that take part in weight * f + lam_g . g, each with its weights."""
        pairs = [(self.objective, weight * ONE), *((block, lam_g[span]) for block, span in self.spans)]
        return [(block, weights) for block, weights in pairs if weights.any()]
