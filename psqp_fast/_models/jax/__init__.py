"""The JAX front end. Importing this package does not import JAX; importing its modules does."""

from collections.abc import Callable
from typing import Any

from ..._core.extras import require
from ..problem import Problem


def from_jax(objective: Callable[[Any, Any], Any], constraints: Callable[[Any, Any], Any] | None = None, *, n: int,
             n_p: int = 0, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None,
             check: bool = True, x_scale: Any = None, g_scale: Any = None, f_scale: Any = None) -> Problem:
    """A problem with exact sparse derivatives, read from the jaxprs of JAX functions.

    The functions are traced in double precision, whatever JAX's own setting is.

    Parameters
    ----------
    objective : callable
        f(x, p), one number. x and p are vectors.
    constraints : callable, optional
        g(x, p): an array, which is flattened row by row, or a list of numbers and arrays.
    n, n_p : int
        The sizes of x and p.
    lbx, ubx, lbg, ubg : array_like, optional
        Bounds on x and g. They default to infinite, and broadcast from scalars.
    check : bool
        Whether each solve ends with one real call of the functions. If they have changed, as with a new value of a
        global, they are traced again and the solve is repeated. Without it, the functions stay as they were traced.
    x_scale, g_scale, f_scale : array_like, optional
        Your units, as for `Problem`.

    Returns
    -------
    Problem

    Raises
    ------
    TypeError
        If JAX cannot trace or differentiate the functions, or if they compute with x or p in single precision.
    ImportError
        If JAX is not installed.

    Warns
    -----
    UserWarning
        If the functions use constants that were rounded to single precision.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> problem = ps.from_jax(lambda x, p: jnp.sum((x - p) ** 2), lambda x, p: x @ x, n=2, n_p=2, ubg=1)
    >>> ps.Solver(problem).solve([3, 4]).x
    array([0.6, 0.8])
    """
    require("jax")
    from ..arrays.set_up import traced_problem
    from .source import JaxSource

    problem = traced_problem(objective, constraints, n, n_p, (lbx, ubx, lbg, ubg), check, JaxSource)
    return problem._state_units(x_scale, g_scale, f_scale)
