"""A Pyomo model as the solver sees it."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..._ext.model import Model
from ..._models.algebra import compiled
from .reader import Reader
from .structure import Structure


class PyomoFunctions:
    """Implements `Functions`. A model without a free Var gets one variable, for the caller to fix.

    p is the structure's data and then t, which is always 0 and is the only entry with derivatives. As t grows, the data
    move at `data_rates`, and the bounds on (x, g) at `bound_rates`. The solver's bounds cannot move, so its derivatives
    are those of x and g less these rates.
    """

    n_p: int | None

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self.n, self.m, self.n_p = max(len(structure.variables), 1), len(structure.constraints), len(structure.data) + 1
        self._program = compiled(structure.formula, self.n, self.n_p)
        self.data_rates, self.bound_rates = np.zeros(self.n_p - 1), np.zeros(self.n + self.m)

    def new_model(self) -> Model:
        return self._program.new_model()

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        return None

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        from scipy.sparse import csc_array

        n, model = len(self._structure.variables), self._in_both
        _, _, gradient, jacobian, upper = model.evaluate(np.concatenate([x[:n], p]), [], lam_g)
        rates = np.concatenate([self.bound_rates[:n], self.data_rates, [0.0]])
        moving = np.flatnonzero(rates)  # a derivative by what stays put may be infinite

        def times_rates(matrix: Any) -> Vector:
            return csc_array(matrix)[:, moving] @ rates[moving]

        def last_column(values: Any) -> csc_array:
            rows = np.flatnonzero(values)
            return csc_array((values[rows], (rows, np.full(len(rows), len(p) - 1))), (len(values), len(p)))

        curvature = times_rates(upper) + times_rates(upper.T)
        curvature[moving] -= upper.diagonal()[moving] * rates[moving]
        if model.rank:
            columns, signs = model.outer_term()
            curvature += columns @ (signs * times_rates(columns.T))
        return ParameterDerivatives(np.append(np.zeros(len(p) - 1), gradient[moving] @ rates[moving]),
                                    last_column(times_rates(jacobian) - self.bound_rates[self.n:]),
                                    last_column(np.append(curvature[:n], np.zeros(self.n - n))))

    @cached_property
    def _in_both(self) -> Model:
        """The model with (x, p) for its variables."""
        leaves = self._structure.variables + self._structure.data
        return compiled(self._structure.read(Reader(leaves), spare=1), len(leaves) + 1, 0).new_model()
