"""The names of cyipopt, for `import psqp_fast.cyipopt as cyipopt`."""

from ._core.inputs import INFINITE_BOUND as INF
from ._drop_ins.cyipopt.failures import CyIpoptEvaluationError, set_logging_level
from ._drop_ins.cyipopt.minimize import minimize_ipopt
from ._drop_ins.cyipopt.problem import Problem

IPOPT_VERSION = (3, 14, 19)  # whose options and statuses these are

__all__ = ["INF", "IPOPT_VERSION", "CyIpoptEvaluationError", "Problem", "minimize_ipopt", "set_logging_level"]
