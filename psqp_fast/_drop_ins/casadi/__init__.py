"""Stand-ins for Ipopt in `casadi.nlpsol` and `Opti`. They import CasADi when they are called."""

import weakref
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..._core.extras import require

if TYPE_CHECKING:
    from .opti import OptiSolver
    from .solver import NlpSolver


def nlpsol(name: str, plugin: str, nlp: Any, options: Mapping[str, Any] | None = None) -> "NlpSolver":
    """Stands in for `casadi.nlpsol` with Ipopt.

    Parameters
    ----------
    name : str
        The function's name.
    plugin : {"psqp", "ipopt"}
        Both have the same effect.
    nlp : dict or casadi.Function
        The problem, in any form that `casadi.nlpsol` takes.
    options : dict, optional
        CasADi's options, Ipopt's under "ipopt", and those of `Solver` under "psqp".

    Returns
    -------
    casadi.Function
        It is called like CasADi's solver, and has its `stats()`. It holds its last solution until `reset()`.

    Raises
    ------
    ImportError
        If CasADi is not installed.
    ValueError
        If the plugin is another one, or a variable is an integer.

    Examples
    --------
    >>> import casadi as ca
    >>> x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    >>> solver = ps.nlpsol("solver", "psqp", {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.sumsqr(x)})
    >>> print(solver(p=[3, 4], ubg=1)["x"], solver.stats()["return_status"])
    [0.6, 0.8] Solve_Succeeded
    """
    require("casadi")
    from .numeric import PLUGINS, Manner
    from .solver import new_solver

    if plugin not in PLUGINS:
        raise ValueError(f"plugin must be 'psqp' or 'ipopt', not {plugin!r}")
    return new_solver(name, nlp, options or {}, Manner())


def from_opti(opti: Any, **options: Any) -> "OptiSolver":
    """A solver for a `casadi.Opti`. Make it once, and call its `solve` in place of the Opti's.

    Parameters
    ----------
    opti : casadi.Opti
        It may still be changed afterwards.
    **options
        Options of `Solver`. They win over those given to `opti.solver`.

    Returns
    -------
    OptiSolver
        It has the Opti's `solve`, `solve_limited`, `to_function`, `debug` and `stats`.

    Raises
    ------
    ImportError
        If CasADi is not installed.
    TypeError
        If `opti` is no Opti.
    ValueError
        If it has integer variables or semidefinite constraints.

    Examples
    --------
    >>> import casadi as ca
    >>> opti = ca.Opti()
    >>> x, limit = opti.variable(), opti.parameter()
    >>> opti.minimize((x - 2) ** 2)
    >>> opti.subject_to(x <= limit)
    >>> solver = ps.from_opti(opti)
    >>> opti.set_value(limit, 1)
    >>> solver.solve().value(x)
    1.0
    """
    require("casadi")
    from .numeric import Manner
    from .opti import OptiSolver

    return OptiSolver(opti, Manner(options=options), weakref.WeakValueDictionary())
