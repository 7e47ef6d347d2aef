"""The CUTEst problems that the `optiprofiler` package ships in their S2MPJ translation.

A problem is a list of groups, each  outer(a . x - b + sum of weighted elements) / scale.  The objective is a sum of
groups, and each constraint is one group. S2MPJ adds these up entry by entry in sparse matrices, which takes far
longer than a solver's own work, so `Functions` adds up the same elements in dense arrays.
"""

import csv
import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

import numpy as np


def folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")  # importing it would load pandas and matplotlib
    if spec is None or spec.origin is None:
        raise ImportError("this needs optiprofiler: run `pip install optiprofiler`")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def catalogue() -> list[dict[str, str]]:
    """One row per problem, with its name, sizes and kind."""
    with (folder() / "probinfo_python.csv").open() as file:
        return list(csv.DictReader(file))


def load(name: str) -> Any:
    """S2MPJ's own object for a problem, at its default size."""
    sources = folder() / "src"
    if not (sources / "python_problems" / f"{name}.py").exists():
        raise ValueError(f"S2MPJ has no problem named {name!r}")
    if str(sources) not in sys.path:
        sys.path.append(str(sources))  # each problem imports `s2mpjlib` by that bare name
    return getattr(importlib.import_module(f"python_problems.{name}"), name)()


def entry(source: Any, table: str, group: int, default: Any) -> Any:
    """S2MPJ's tables may be absent, short, or hold None."""
    values = getattr(source, table, ())
    return default if group >= len(values) or values[group] is None else values[group]


class Functions:
    """f, g and their derivatives as `psqp_fast.Problem` calls them. Where the model is undefined they are NaN."""

    def __init__(self, source: Any) -> None:
        self.source, self.n, self.m = source, int(source.n), int(getattr(source, "m", 0))
        source.getglobs()
        self.groups = [int(group) for table in ("congrps", "objgrps") for group in getattr(source, table, ())]
        self.quadratic = source.H.toarray() if hasattr(source, "H") else np.zeros((self.n, self.n))
        self.linear = np.zeros((len(self.groups), self.n))
        self.offset, self.scale = (np.hstack([entry(source, table, group, 0) for group in self.groups]).astype(float)
                                   for table in ("gconst", "gscale"))
        self.scale[self.scale == 0] = 1
        self.terms, self.outer = [], []
        linear = source.A.toarray() if hasattr(source, "A") else np.zeros((0, 0))
        for row, group in enumerate(self.groups):
            if group < len(linear):
                self.linear[row, :linear.shape[1]] = linear[group]
            elements = entry(source, "grelt", group, ())
            weights = entry(source, "grelw", group, np.ones(len(elements)))
            self.terms += [(row, int(element), float(weights[k])) for k, element in enumerate(elements)]
            if (kind := entry(source, "grftype", group, "TRIVIAL")) != "TRIVIAL":
                self.outer.append((row, getattr(source, kind)))
        self.variables = {element: np.array(source.elvar[element], int) for _, element, _ in self.terms}
        self.at = b""

    def objective(self, x: np.ndarray, _: object = None) -> float:
        self._move(x)
        return float(self.outers[0, self.m:].sum() + x @ self.quadratic @ x / 2)

    def constraints(self, x: np.ndarray, _: object = None) -> np.ndarray:
        self._move(x)
        return self.outers[0, :self.m].copy()

    def gradient(self, x: np.ndarray, _: object = None) -> np.ndarray:
        self._move(x)
        return self.gradients[self.m:].sum(axis=0) + self.quadratic @ x

    def jacobian(self, x: np.ndarray, _: object = None) -> np.ndarray:
        self._move(x)
        return self.gradients[:self.m].copy()

    @np.errstate(all="ignore")
    def hessian(self, x: np.ndarray, _: object, lam_g: np.ndarray, weight: float = 1.0) -> np.ndarray:
        self._move(x)
        factors = self.outers * np.append(lam_g, np.full(len(self.groups) - self.m, weight))
        total = weight * self.quadratic + (self.inner_gradients.T * factors[2]) @ self.inner_gradients
        for row, element, share in self.terms:
            index = self.variables[element]
            np.add.at(total, (index[:, None], index), factors[1, row] * share * self.elements[element][2])
        return (total + total.T) / 2

    @np.errstate(all="ignore")
    def _move(self, x: np.ndarray) -> None:
        """Evaluates each element and group at a new x. Costly elements find both derivatives, wanted or not."""
        if x.tobytes() == self.at:
            return
        source, column, self.at = self.source, x.reshape(-1, 1), b""
        self.elements = {element: self._call(getattr(source, source.elftype[element]), column[index], element)
                         for element, index in self.variables.items()}
        inner, self.inner_gradients = self.linear @ x - self.offset, self.linear.copy()
        for row, element, share in self.terms:
            value, gradient, _ = self.elements[element]
            inner[row] += share * value.item()
            np.add.at(self.inner_gradients[row], self.variables[element], share * gradient.ravel())
        self.outers = np.array([inner, np.ones_like(inner), np.zeros_like(inner)])  # value, slope and curvature
        for row, function in self.outer:
            self.outers[:, row] = [output.item() for output in self._call(function, inner[row], self.groups[row])]
        self.outers /= self.scale
        self.gradients = self.outers[1, :, None] * self.inner_gradients
        self.at = x.tobytes()

    def _call(self, function: Any, argument: np.ndarray, number: int) -> list[np.ndarray]:
        """The value, gradient and Hessian of an element or an outer function."""
        try:
            return [np.asarray(output, float) for output in function(self.source, 3, argument, number)]
        except ArithmeticError:
            return [np.array(np.nan)] * 3
