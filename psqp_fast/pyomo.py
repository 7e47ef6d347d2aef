"""Importing this registers "psqp" and "psqp_v2" with Pyomo's SolverFactory, and "psqp" with its new one."""

from importlib.util import find_spec as _find_spec

from ._core.extras import require as _require

_require("pyomo.environ")

from ._drop_ins.pyomo.solver import PsqpSolver  # noqa: E402

if _find_spec("pyomo.contrib.solver.common") is not None:  # since Pyomo 6.9.2
    from ._drop_ins.pyomo import second as _second  # noqa: F401

__all__ = ["PsqpSolver"]
