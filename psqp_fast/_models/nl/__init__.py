"""AMPL's .nl files, as AMPL, Pyomo and JuMP write them."""

import os

from .problem import NlProblem


def from_nl(path: str | os.PathLike[str]) -> NlProblem:
    """Reads a problem from one of AMPL's .nl files, in text or binary form.

    Integer variables are relaxed, with a warning. Of several objectives the first counts, and one that is maximized is
    negated. External functions come from the libraries in the environment variable AMPLFUNC.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Problem
        It has no parameters. Its attribute `x0` is the file's start, and `maximize` says whether f was negated.

    Raises
    ------
    OSError
        If the file cannot be read.
    ValueError
        If the file is damaged, or has logical or complementarity constraints. The message gives the line.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(initialize=1)
    >>> m.f = pyo.Objective(expr=(m.x - 2) ** 2)
    >>> _ = m.write("model.nl")
    >>> problem = ps.from_nl("model.nl")
    >>> ps.Solver(problem).solve(x0=problem.x0).x
    array([2.])
    """
    return NlProblem.read(path)
