"""The names of cyipopt, for `import psqp_fast.cyipopt as cyipopt`."""

from . import exceptions, ipopt_wrapper, scipy_interface, version
from .exceptions import CyIpoptEvaluationError
from .ipopt_wrapper import INF, IPOPT_VERSION, STATUS_MESSAGES, Problem, set_logging_level
from .scipy_interface import (
    IpoptProblemWrapper,
    convert_to_bytes,
    get_bounds,
    get_constraint_bounds,
    get_constraint_dimensions,
    minimize_ipopt,
    replace_option,
)
from .version import __version__

__all__ = ["INF", "IPOPT_VERSION", "STATUS_MESSAGES", "CyIpoptEvaluationError", "IpoptProblemWrapper", "Problem",
           "__version__", "convert_to_bytes", "exceptions", "get_bounds", "get_constraint_bounds",
           "get_constraint_dimensions", "ipopt_wrapper", "minimize_ipopt", "replace_option", "scipy_interface",
           "set_logging_level", "version"]
