"""The multipliers of bounds as AMPL and Pyomo have them."""

import numpy as np

from ..._core.inputs import Vector


def bound_rates(lam_x: Vector, sense: float) -> tuple[Vector, Vector]:
    """ipopt_zL_out and ipopt_zU_out: the rates at which the objective grows with the lower and the upper bounds.

    `lam_x` belongs to the model's own objective, and `sense` is -1 if that is maximized.
    """
    at_upper = sense * lam_x > 0
    return np.where(at_upper, 0.0, 0.0 - lam_x), np.where(at_upper, -lam_x, 0.0)
