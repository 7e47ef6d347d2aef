"""The SciPy front end. Importing this package does not import scipy.optimize; importing its modules does."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(fun: Callable[..., Any], x0: Any, args: Any = (), jac: Any = None, hess: Any = None, hessp: Any = None,
             bounds: Any = None, constraints: Any = (), callback: Callable[..., Any] | None = None,
             **options: Any) -> "OptimizeResult":
    """A method for `scipy.optimize.minimize`, whose arguments these are. It may also be called directly.

    Options: `maxiter`, `disp`, `ftol`, `eps`, `finite_diff_rel_step`, `hess_sparsity` (of the Lagrangian, for finite
    differences), `warm_start` (an earlier result, whose multipliers go with x0), `trace` (exact derivatives from a
    trace of the functions, as in `from_numpy`), and those of `Solver`, such as `tol`.
    """
    from .run import run

    return run(fun, x0, args if isinstance(args, tuple) else (args,), jac, hess, hessp, bounds, constraints, callback,
               options)


# `shgo` picks the arguments for a local method by `method.lower()`, and has this entry for methods that are functions.
vars(minimize)["lower"] = lambda: "_custom"
