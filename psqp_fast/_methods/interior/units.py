"""The scaling of the problem that an interior-point method works on."""

from typing import NamedTuple

import numpy as np

from ..._core.barrier_options import BarrierOptions
from ..._core.inputs import Vector
from ..._core.workspace import Workspace
from ..._ext.interior import slopes
from ..._ext.point import Point


class Units(NamedTuple):
    weight: Vector  # the factor of each entry of (x, g),
    cost: float  # and that of f


def published_units(ws: Workspace, point: Point, options: BarrierOptions) -> Units:
    """Section 3.8: from the stated units, each function that is steep at this evaluated point is scaled down."""
    weight = ws.scaling.stated.copy()
    cost = ws.scaling.stated_cost
    if options.nlp_scaling_method not in ("none", "user-scaling"):
        steepest = slopes(point, weight) * np.append(weight[ws.n:], cost)
        most = options.nlp_scaling_max_gradient
        factors = np.maximum(most / np.maximum(steepest, most), options.nlp_scaling_min_value)
        weight[ws.n:] *= factors[:-1]
        cost *= float(factors[-1])
    return Units(weight, cost * abs(options.obj_scaling_factor or 1))


def natural_units(ws: Workspace, point: Point) -> Units:
    """Those in which the entries of J and H at this linearized point are about 1, and so is its distance from a
    solution."""
    scaling = ws.scaling
    length = point.eta or 1.0
    weight = scaling.primal / length
    slope = slopes(point, weight)[-1]
    return Units(weight, min(1 / slope if slope else np.inf, scaling.cost / length / length))
