"""A class that is made, subclassed and called like `cyipopt.Problem`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.inputs import Vector, as_numbers, as_vector, require_vector
from ..._models.callbacks.block import Block, Callback
from ..ipopt import Settings
from .engine import Engine, Info, Parts, failed
from .failures import Abort
from .options import OptionList
from .triplets import Triplets

CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian", "hessianstructure",
             "intermediate")
LEAST_MU = 1e-11  # Ipopt's mu_min. It is reported for a step without a barrier, since programs take its logarithm


class Problem:
    """Stands in for `cyipopt.Problem`, with its methods.

    The problem is to minimize objective(x) subject to cl <= constraints(x) <= cu and lb <= x <= ub.

    Parameters
    ----------
    n, m : int
        The numbers of variables and of constraints.
    problem_obj : object, optional
        It has the callbacks, unless a subclass does: `objective`, `gradient`, `constraints`, `jacobian`, and optionally
        `jacobianstructure`, ``hessian(x, lagrange, obj_factor)``, `hessianstructure` and `intermediate`.
    lb, ub, cl, cu : array_like, optional
        Bounds on x and on the constraints.

    Raises
    ------
    TypeError
        If n or m is no valid size.
    ValueError
        If a callback is missing, or the constraints have no bounds.

    Examples
    --------
    >>> import psqp_fast.cyipopt as cyipopt
    >>> class Parabola:
    ...     def objective(self, x):
    ...         return (x[0] - 2) ** 2
    ...     def gradient(self, x):
    ...         return 2 * (x - 2)
    >>> x, info = cyipopt.Problem(1, 0, Parabola(), ub=[1]).solve([0])
    >>> x, info["status"]
    (array([1.]), 0)
    """

    # Every attribute is mangled, since subclasses keep their own data on the instance.

    def __init__(self, n: int, m: int, problem_obj: Any = None, lb: Any = None, ub: Any = None, cl: Any = None,
                 cu: Any = None) -> None:
        if not isinstance(n, int | np.integer) or n < 1:
            raise TypeError(f"n must be a positive integer, not {n!r}")
        if not isinstance(m, int | np.integer) or m < 0:
            raise TypeError(f"m must be zero or a positive integer, not {m!r}")
        if m and cl is None and cu is None:
            raise ValueError(f"m is {m}, so cl or cu must be given")
        self.__n, self.__m = int(n), int(m)
        self.__bounds = (_bound("lb", lb, n, -np.inf), _bound("ub", ub, n, np.inf),
                         _bound("cl", cl if m else None, m, -np.inf), _bound("cu", cu if m else None, m, np.inf))
        self.__call: dict[str, Any] = {name: getattr(self if problem_obj is None else problem_obj, name, None)
                                       for name in CALLBACKS}
        for name in CALLBACKS[:4 if m else 2]:
            if not callable(self.__call[name]):
                raise ValueError(f"the callback `{name}` must be defined")
        self.__options = OptionList()
        self.__scales: tuple[Any, Any] = None, None
        self.__engine: Engine | None = None
        self.__matrices: list[Triplets] = []
        self.__iterate: Info | None = None
        self.__solving = False

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """One of Ipopt's options, or as "psqp.NAME" one of `Solver`."""
        self.__options.add(keyword, val)

    def set_problem_scaling(self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None) -> None:
        """States the units. As in Ipopt, they count only with the option nlp_scaling_method "user-scaling"."""
        x_scale = None if x_scaling is None else np.abs(as_vector("x_scaling", x_scaling, self.__n))
        g_scale = None if g_scaling is None else np.abs(as_vector("g_scaling", g_scaling, self.__m))
        scales: tuple[Any, Any] = x_scale, g_scale
        if not all(map(np.array_equal, self.__scales, scales)):
            self.__scales = scales
            self.__engine = None
        self.__options.user_scaling = float(as_vector("obj_scaling", obj_scaling, 1)[0])

    def solve(self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()) -> tuple[Vector, Info]:
        """The last iterate, and a dict of x, g, obj_val, mult_g, mult_x_L, mult_x_U, status and status_msg.

        Where x is near the last solution, the solve is warm, with that solution's multipliers.
        """
        if self.__solving:
            raise RuntimeError("this Problem is already solving; do not call solve from its own callbacks")
        x = as_vector("x", x, self.__n)
        lam_g, z_lower, z_upper = (
            as_vector(name, given, size) if given is not None and np.size(given) else np.zeros(size)
            for name, given, size in (("lagrange", lagrange, self.__m), ("zl", zl, self.__n), ("zu", zu, self.__n)))
        self.__solving = True
        try:
            engine = self.__set_up(self.__options.settings())
            info = engine.solve(x, z_upper - z_lower, lam_g, self.__watch if self.__call["intermediate"] else None)
        except Abort as abort:
            info = failed(abort, x, self.__m)
        finally:
            self.__solving, self.__iterate = False, None
        return info["x"], info

    def close(self) -> None:
        """Frees the set-up and the last solution."""
        self.__engine = None

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector] | None:
        """Inside `intermediate`: x, g, mult_g, mult_x_L and mult_x_U. None is scaled, so `scaled` changes nothing."""
        if not self.__solving:
            raise RuntimeError("this method can only be called during a call to solve, as from `intermediate`")
        iterate = self.__iterate
        return iterate and {key: iterate[key].copy() for key in ("x", "mult_x_L", "mult_x_U", "g", "mult_g")}

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector] | None:
        """Inside `intermediate`: the terms of the KKT conditions, for one more call of `gradient` and `jacobian`."""
        at, engine, n = self.get_current_iterate(), self.__engine, self.__n
        if at is None or engine is None:
            return None
        gradient = as_vector("the result of `gradient`", np.ravel(self.__call["gradient"](at["x"].copy())), n,
                             finite=False) - at["mult_x_L"] + at["mult_x_U"]
        if self.__m:
            jacobian = self.__matrices[0].entries(self.__call["jacobian"](at["x"].copy()))
            gradient += jacobian.combine_rows(at["mult_g"], n)
        values, sense = np.append(at["x"], at["g"]), engine.settings.sense
        above, below = values - engine.lower, engine.upper - values
        is_inequality = engine.lower < engine.upper
        slack_l, slack_u = (np.where(np.isfinite(gap) & is_inequality, gap, 0) for gap in (above, below))
        return {"x_L_violation": np.maximum(-above[:n], 0), "x_U_violation": np.maximum(-below[:n], 0),
                "compl_x_L": slack_l[:n] * at["mult_x_L"], "compl_x_U": slack_u[:n] * at["mult_x_U"],
                "grad_lag_x": gradient, "g_violation": np.maximum(-np.minimum(above, below)[n:], 0),
                "compl_g": np.where(sense * at["mult_g"] > 0, slack_u[n:], -slack_l[n:]) * at["mult_g"]}

    def __watch(self, iteration: int, restoring: bool, iterate: Info) -> bool:
        """As in Ipopt, the violation is in the stated units."""
        engine = self.__engine
        assert engine is not None
        last, self.__iterate = self.__iterate, iterate
        values = np.append(iterate["x"], iterate["g"])
        with np.errstate(invalid="ignore"):
            beyond = np.maximum(engine.lower - values, values - engine.upper) * np.append(*engine.port.units()[:2])
            size = 0 if last is None else np.abs(iterate["x"] - last["x"]).max()
        step = engine.port.barrier_step()
        length = 1.0 if math.isnan(step.length) else step.length
        go_on = self.__call["intermediate"](int(restoring), iteration, iterate["obj_val"], float(beyond.max(initial=0)),
                                            iterate["error"], step.mu or LEAST_MU, float(size), step.shift, length,
                                            length, 1)
        return go_on is not None and not go_on

    def __set_up(self, settings: Settings) -> Engine:
        engine = self.__engine
        if engine is not None and engine.settings == settings and all(each.is_current() for each in self.__matrices):
            return engine
        self.__engine, self.__matrices, call, n, m, sense = None, [], self.__call, self.__n, self.__m, settings.sense
        parts = Parts(Block(1, _callback("objective", call, sense), _callback("gradient", call, sense)), [],
                      self.__bounds, scales=self.__scales)
        if m:
            self.__matrices.append(jacobian := Triplets("jacobian", call["jacobianstructure"], (m, n)))
            parts.constraints.append(Block(m, _callback("constraints", call, 1), Callback(
                "the result of `jacobian`", lambda x, p: jacobian.derivative(call["jacobian"](x))), jacobian.pattern()))
        if call["hessian"] is not None and settings.ipopt["hessian_approximation"] == "exact":
            self.__matrices.append(hessian := Triplets("hessian", call["hessianstructure"], (n, n)))
            parts = parts._replace(hess_sparsity=hessian.pattern(), hessian=Callback(
                "the result of `hessian`", lambda x, p, lam_g: hessian.entries(call["hessian"](x, lam_g, sense))))
        self.__engine = Engine(parts, settings)
        return self.__engine


def _bound(name: str, given: Any, size: int, missing: float) -> Vector:
    if given is None:
        return np.full(size, missing)
    if isinstance(given, list | tuple):
        given = [missing if bound is None else bound for bound in given]
    return require_vector(name, as_numbers(name, given), size)


def _callback(name: str, call: dict[str, Callable[..., Any]], factor: float) -> Callback:
    function, result = call[name], f"the result of `{name}`"
    return Callback(result, lambda x, p: factor * as_numbers(result, function(x)).ravel())
