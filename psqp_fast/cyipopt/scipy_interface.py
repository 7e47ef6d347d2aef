"""As `cyipopt.scipy_interface`."""

from .._drop_ins.cyipopt.minimize import minimize_ipopt
from .._drop_ins.cyipopt.wrapper import (
    IpoptProblemWrapper,
    convert_to_bytes,
    get_bounds,
    get_constraint_bounds,
    get_constraint_dimensions,
    replace_option,
)

__all__ = ["IpoptProblemWrapper", "convert_to_bytes", "get_bounds", "get_constraint_bounds",
           "get_constraint_dimensions", "minimize_ipopt", "replace_option"]
