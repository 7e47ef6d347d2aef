"""Importing this registers `SolverFactory("psqp")` with Pyomo."""

from ._core.extras import require as _require

_require("pyomo.environ")

from ._drop_ins.pyomo.solver import PsqpSolver  # noqa: E402

__all__ = ["PsqpSolver"]
