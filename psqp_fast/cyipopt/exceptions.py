"""As `cyipopt.exceptions`."""

from .._drop_ins.cyipopt.failures import CyIpoptEvaluationError

__all__ = ["CyIpoptEvaluationError"]
