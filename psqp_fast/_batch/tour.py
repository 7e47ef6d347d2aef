"""Orders parameter values so that each lies near the one before."""

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Vector

Indices = NDArray[np.intp]

BLOCK = 512  # points whose pairwise distances are held at once: keeps the work near linear in their number
FAR = 1e6  # in units of a column's spread; anything further is just as far, and its square can't overflow


def tour(params: Vector) -> Indices:
    """A short route through the rows of `params`, by nearest neighbours within blocks of close points."""
    points = standardized(params)
    here = points[np.argmax(np.einsum("ij,ij->i", points, points))]  # from the middle it would have to come back
    route, pending = [], [np.arange(len(points))]
    while pending:
        block = pending.pop()
        distance = np.square(points[block] - here).sum(axis=1)
        if len(block) <= BLOCK:
            route.append(block[nearest_neighbours(points[block], int(distance.argmin()))])
            here = points[route[-1][-1]]
        else:
            widest = points[block].var(axis=0).argmax()
            halves = np.array_split(np.argsort(points[block, widest], kind="stable"), 2)
            nearer_last = sorted(halves, key=lambda half: -distance[half].min())
            pending += [block[half] for half in nearer_last]
    return np.concatenate(route)


@np.errstate(over="ignore", invalid="ignore")
def standardized(params: Vector) -> Vector:
    """Each column centred and divided by its spread, so that neither its unit nor a few outliers matter."""
    if not params.shape[1]:
        return np.zeros((len(params), 1))
    least, low, middle, high, most = np.quantile(params, [0, 0.1, 0.5, 0.9, 1], axis=0, method="nearest")
    spread = np.where(high > low, high - low, most - least)
    return np.nan_to_num((params - middle) / spread).clip(-FAR, FAR)


def nearest_neighbours(points: Vector, first: int) -> list[int]:
    points = points - np.median(points, axis=0)  # the product below loses digits far from the origin
    distances = np.square(points).sum(axis=1) - 2 * points @ points.T  # squared, up to a constant in each row
    route = [first]
    for _ in range(len(points) - 1):
        distances[:, route[-1]] = np.inf
        route.append(int(distances[route[-1]].argmin()))
    return route
