"""The front end for NumPy code. Importing this package loads no tracer; calling its functions does."""

from collections.abc import Callable
from typing import Any

from ..problem import Problem


def from_numpy(objective: Callable[[Any, Any], Any], constraints: Callable[[Any, Any], Any] | None = None, *, n: int,
               n_p: int = 0, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None,
               check: bool = True, x_scale: Any = None, g_scale: Any = None, f_scale: Any = None) -> Problem:
    """A problem with exact sparse derivatives, traced from plain NumPy functions.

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
        If the code cannot be traced, with its file and line, or if the trace does not give the functions' values.

    See Also
    --------
    opaque : for a part that cannot be traced.

    Examples
    --------
    >>> problem = ps.from_numpy(lambda x, p: np.sum((x - p) ** 2), lambda x, p: x @ x, n=2, n_p=2, ubg=1)
    >>> ps.Solver(problem).solve([3, 4]).x
    array([0.6, 0.8])
    """
    from .set_up import traced_problem

    problem = traced_problem(objective, constraints, n, n_p, (lbx, ubx, lbg, ubg), check)
    return problem._state_units(x_scale, g_scale, f_scale)


def opaque(function: Callable[..., Any], jacobian: Callable[..., Any] | None = None, *,
           shape: int | tuple[int, ...] | None = None) -> Callable[..., Any]:
    """Makes one black box of a function, for use inside those of `from_numpy`. It is only called with plain numbers.

    Parameters
    ----------
    function : callable
        Takes numbers and arrays, and returns a number or an array of a fixed shape. It must depend on x and p only
        through its positional arguments.
    jacobian : callable, optional
        Takes the same arguments, and returns the derivative by each of them: a tuple, if there are several. Each has
        a row for each result and a column for each entry of the argument. Without it, differences of `function` alone
        are taken. Second derivatives are always differences.
    shape : int or tuple of int, optional
        That of the result. Without it, the function is called at set-up to find out.

    Returns
    -------
    callable
        Gives what `function` gives, inside a trace or outside.

    Raises
    ------
    TypeError
        If `function` or `jacobian` is not callable.

    Examples
    --------
    >>> lowest = ps.opaque(lambda matrix: np.linalg.eigvalsh(matrix)[0])
    >>> problem = ps.from_numpy(lambda x, p: x[0] ** 2 - lowest(np.diag([x[0], 3])), n=1)
    >>> ps.Solver(problem).solve().x.round(6)
    array([0.5])
    """
    from .black_box import Opaque

    return Opaque(function, jacobian, shape)
