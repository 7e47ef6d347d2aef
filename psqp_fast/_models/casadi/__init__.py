"""The CasADi front end. Importing this package does not import CasADi; importing its modules does."""

from typing import Any

from ..._core.extras import require
from ..problem import Problem


def from_casadi(nlp: Any, *, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None,
                x_scale: Any = None, g_scale: Any = None, f_scale: Any = None) -> Problem:
    """The problem that `casadi.nlpsol` would make of `nlp`, with bounds, which default to infinite.

    `nlp` is a dict of SX or MX expressions under the keys "x", "p", "f" and "g", of which only "x" is required,
    or a `casadi.Function` from (x, p) to (f, g). Matrices are flattened column by column. The scales state your
    units, as for `Problem`.
    """
    require("casadi")
    from .functions import CasadiFunctions
    from .nlp import as_function

    problem = Problem._of(CasadiFunctions(as_function(nlp)), lbx, ubx, lbg, ubg)
    return problem._state_units(x_scale, g_scale, f_scale)
