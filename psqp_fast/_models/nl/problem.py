"""The `Problem` of a .nl file."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.functions import ParameterDerivatives
from ..._core.inputs import Vector
from ..._ext.model import Model
from ..algebra import compiled
from ..external.funcadd import libraries_in
from ..problem import Problem
from .reader import read


class NlFunctions:
    """Implements `Functions`, for the content of a file. External functions come from `libraries` alone.

    A negative `sense` reverses that of the file's objective.
    """

    n_p: int | None = 0

    def __init__(self, file: str, content: bytes, libraries: Sequence[str], sense: float = 1.0) -> None:
        self._given = file, content, libraries, sense
        self.contents = read(file, content, libraries, sense)
        self.n = self.contents.header.variables
        self.m = self.contents.header.constraints
        self._program = compiled(self.contents.formula, self.n, 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return NlFunctions, self._given

    def new_model(self) -> Model:
        return self._program.new_model()

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        return None

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives:
        from scipy.sparse import csc_array

        return ParameterDerivatives(np.zeros(0), csc_array((self.m, 0)), csc_array((self.n, 0)))


class NlProblem(Problem):
    """`x0` is the file's start. If `maximize`, f is the negative of the file's objective."""

    x0: Vector
    maximize: bool

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "NlProblem":
        functions = NlFunctions(os.fspath(path), Path(path).read_bytes(), libraries_in(os.environ.get("AMPLFUNC", "")))
        contents = functions.contents
        if contents.header.integers:
            warnings.warn(f"{path}: {relaxation_note(contents.header.integers)}", stacklevel=3)
        n = functions.n
        problem = cls.__new__(cls)
        try:
            problem._define(functions, contents.lower[:n], contents.upper[:n], contents.lower[n:], contents.upper[n:])
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        problem.x0 = contents.x0.copy()
        problem.maximize = contents.maximize
        return problem


def relaxation_note(count: int) -> str:
    return f"psqp_fast has no integer variables, and treats {count} as continuous, as Ipopt does"
