"""Stand-ins for Ipopt in `casadi.nlpsol` and `Opti`. They import CasADi when they are called."""

import weakref
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..._core.extras import require

if TYPE_CHECKING:
    from .opti import OptiSolver
    from .solver import NlpSolver


def nlpsol(name: str, plugin: str, nlp: Any, options: Mapping[str, Any] | None = None) -> "NlpSolver":
    """Takes the arguments of `casadi.nlpsol`, and returns a `casadi.Function` that is called in the same way.

    `plugin` is "psqp" or "ipopt", to the same effect. Options under "psqp" go to `Solver`, and Ipopt's are translated.
    """
    require("casadi")
    from .numeric import PLUGINS, Manner
    from .solver import new_solver

    if plugin not in PLUGINS:
        raise ValueError(f"plugin must be 'psqp' or 'ipopt', not {plugin!r}")
    return new_solver(name, nlp, options or {}, Manner())


def from_opti(opti: Any, **options: Any) -> "OptiSolver":
    """A solver for a `casadi.Opti`: keep it, and call its `solve` for `opti.solve`.

    `options` go to `Solver`, and win over those given to `opti.solver`.
    """
    require("casadi")
    from .numeric import Manner
    from .opti import OptiSolver

    return OptiSolver(opti, Manner(options=options), weakref.WeakValueDictionary())
