"""The SciPy front end. Importing this package does not import scipy.optimize; importing its modules does."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(fun: Callable[..., Any], x0: Any, args: Any = (), jac: Any = None, hess: Any = None, hessp: Any = None,
             bounds: Any = None, constraints: Any = (), callback: Callable[..., Any] | None = None,
             **options: Any) -> "OptimizeResult":
    """A method for `scipy.optimize.minimize`. It may also be called directly.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As in SciPy. Derivatives that are missing are estimated.
    **options
        - `maxiter`, `disp`, `ftol`, `eps`, `finite_diff_rel_step`: SciPy's
        - `hess_sparsity`: that of the Lagrangian, for finite differences
        - `warm_start`: an earlier result, whose multipliers go with x0
        - `trace`: exact derivatives from a trace of the functions, as in `from_numpy`
        - those of `Solver`, such as `tol`

    Returns
    -------
    scipy.optimize.OptimizeResult
        With SciPy's usual fields, the KKT error `eta`, and the multipliers `lam_x` and `lam_g`.

    Raises
    ------
    ValueError
        If x0, the bounds or a function's result has the wrong size.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    >>> minimize(lambda x: np.sum((x - [3, 4]) ** 2), [0, 0], constraints=disc, method=ps.minimize).x
    array([0.6, 0.8])
    """
    from .run import run

    return run(fun, x0, args if isinstance(args, tuple) else (args,), jac, hess, hessp, bounds, constraints, callback,
               options)


# `shgo` picks the arguments for a local method by `method.lower()`, and has this entry for methods that are functions.
vars(minimize)["lower"] = lambda: "_custom"
