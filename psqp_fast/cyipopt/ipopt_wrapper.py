"""As cyipopt's compiled module, `ipopt_wrapper`."""

from .._core.inputs import INFINITE_BOUND as INF
from .._drop_ins.cyipopt.failures import STATUS_MESSAGES, CyIpoptEvaluationError, set_logging_level
from .._drop_ins.cyipopt.problem import Problem
from .._drop_ins.ipopt.texts import IPOPT_VERSION

__all__ = ["INF", "IPOPT_VERSION", "STATUS_MESSAGES", "CyIpoptEvaluationError", "Problem", "set_logging_level"]
