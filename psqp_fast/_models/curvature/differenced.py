"""The Hessian of any model by differences of its first derivatives."""

import numpy as np

from ..._core.inputs import Vector
from ..._ext.model import Model
from ..._ext.python_model import scatter
from ..callbacks.differences import estimate
from ..callbacks.model import deserving_a_place
from .wrapper import Wrapper, pattern_of


class DifferencedModel(Wrapper):
    """Colours by the inner model's pattern of H. One that is empty, or that leaves out outer products, is unknown."""

    def __init__(self, inner: Model) -> None:
        super().__init__(inner)
        self._pattern = None
        if inner.hess_nnz and not inner.rank:
            self.adopt(pattern_of(inner.hess_indptr, inner.hess_indices, self.n))
            self._pattern = self.upper.symmetric()
        self.hessian_cost = 1 + 2 * (len(self._pattern.groups) if self._pattern else self.n)

    def hessian_at(self, x: Vector, p: Vector, weight: float, lam_g: Vector) -> Vector:
        def lagrangian_gradient(z: Vector) -> Vector:
            self.poll()
            _, gradient, jacobian = self.first_derivatives(z, p)
            return weight * gradient + jacobian.combine_rows(lam_g, self.n)

        version = self.pattern_version
        entries = estimate(lagrangian_gradient, x, lagrangian_gradient(x), self.box, self._pattern,
                           "nested" if self.estimates else "second").slopes
        upper, mirror = np.zeros((2, self.hess_nnz))
        if scatter(self.hess_indptr, self.hess_indices, *entries, upper, mirror):
            wider = self.upper.widened(*deserving_a_place(entries)[:2]).upper()
            if wider.nnz > self.hess_nnz:
                self.adopt(wider)
        self.require_version(version)
        with np.errstate(all="ignore"):
            return (upper + mirror) / 2
