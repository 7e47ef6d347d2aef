"""The CasADi front end. Importing this package does not import CasADi; importing its modules does."""

from typing import Any

from ..._core.extras import require
from ..problem import Problem


def from_casadi(nlp: Any, *, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None,
                x_scale: Any = None, g_scale: Any = None, f_scale: Any = None) -> Problem:
    """The problem that `casadi.nlpsol` would make of `nlp`, with bounds.

    Parameters
    ----------
    nlp : dict or casadi.Function
        SX or MX expressions under the keys "x", "p", "f" and "g", of which only "x" is required, or a function from
        (x, p) to (f, g). Matrices are flattened column by column.
    lbx, ubx, lbg, ubg : array_like, optional
        Bounds on x and g. They default to infinite, and broadcast from scalars.
    x_scale, g_scale, f_scale : array_like, optional
        Your units, as for `Problem`.

    Returns
    -------
    Problem

    Raises
    ------
    ImportError
        If CasADi is not installed.
    TypeError
        If `nlp` is neither a dict nor a function.
    ValueError
        If it has an unknown key, or a bound has the wrong size.

    Examples
    --------
    >>> import casadi as ca
    >>> x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    >>> problem = ps.from_casadi({"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.sumsqr(x)}, ubg=1)
    >>> ps.Solver(problem).solve([3, 4]).x
    array([0.6, 0.8])
    """
    require("casadi")
    from .functions import CasadiFunctions
    from .nlp import as_function

    problem = Problem._of(CasadiFunctions(as_function(nlp)), lbx, ubx, lbg, ubg)
    return problem._state_units(x_scale, g_scale, f_scale)
