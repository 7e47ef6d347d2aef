"""Stand-ins for `casadi.nlpsol` and `Opti.solve`. They import CasADi when they are called."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..._core.extras import require

if TYPE_CHECKING:
    from .nlpsol import NlpSolver
    from .opti import OptiSolver

PLUGINS = ("psqp", "ipopt")


def nlpsol(name: str, plugin: str, nlp: Any, options: Mapping[str, Any] | None = None) -> "NlpSolver":
    """Takes the arguments of `casadi.nlpsol`, and returns a solver that is called in the same way.

    `plugin` is "psqp" or "ipopt", to the same effect. Options under "psqp" go to `Solver`. Ipopt's tol, max_iter,
    print_level and time limits are translated, and other options are ignored with one warning.
    """
    require("casadi")
    from ..ipopt import translate_options
    from .nlpsol import NlpSolver

    if plugin not in PLUGINS:
        raise ValueError(f"plugin must be 'psqp' or 'ipopt', not {plugin!r}")
    return NlpSolver(name, nlp, *translate_options(options or {}))


def from_opti(opti: Any, **options: Any) -> "OptiSolver":
    """A solver for a `casadi.Opti`: keep it, and call its `solve` for `opti.solve`. `options` go to `Solver`."""
    require("casadi")
    from .opti import OptiSolver

    return OptiSolver(opti, options)
