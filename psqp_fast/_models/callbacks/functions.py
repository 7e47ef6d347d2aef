"""f and g as callbacks, with finite differences for the derivatives that are missing."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..._ext.model import Model
from .block import Block, Callback
from .differences import Box, estimate
from .model import CallbackModel
from .pattern import Pattern
from .slopes import Sampling, Slopes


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

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        return None

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        blocks = [(Slopes(block, Sampling(self.box)), weights) for block, weights in self.weighted(1, lam_g)]

        def lagrangian_gradient(q: Vector) -> Vector:
            return np.sum([slopes.gradient(x, q, weights) for slopes, weights in blocks if weights.any()], 0)

        f, g, mixed = (
            (estimate(function, p, function(p), Box.unbounded(p.size)).slopes if given is None
             else given.matrix((size, p.size), x, p, *more)).to_csc((size, p.size))
            for given, more, function, size in ((self.gradient_p, (), lambda q: self.f(x, q), 1),
                                                (self.jacobian_p, (), lambda q: self.g(x, q), self.m),
                                                (self.hessian_p, (lam_g,), lagrangian_gradient, self.n)))
        return ParameterDerivatives(f.toarray().ravel(), g, mixed)

    def weighted(self, weight: float, lam_g: Vector) -> list[tuple[Block, Vector]]:
        """The blocks of weight * f + lam_g . g, each with its weights."""
        return [(self.objective, np.array([float(weight)])), *((block, lam_g[span]) for block, span in self.spans)]
