"""Why a solution cannot be followed from one point to the next."""

from enum import Enum


class Cause(Enum):
    """Each value ends a sentence for the user."""

    NOT_FINITE = "the model or one of its derivatives is NaN or infinite"
    NONCONVEX = "the problem curves down along the active constraints"
    SINGULAR = "the KKT system is singular, or too nearly so"
    FLAT = "the minimum is not isolated to second order"
    INFEASIBLE = "the linearized constraints cannot all hold in this direction"
    CURVED = ("the active constraints are dependent here but curve differently, so the derivative depends on which "
              "of many multipliers is taken. Remove the redundant constraint.")
    ROUGH = "the solution does not change smoothly"


class Trouble(Exception):
    def __init__(self, cause: Cause) -> None:
        super().__init__(cause.value)
        self.cause = cause


class Collapse(Trouble):
    """No step along a path was short enough. The cause is that of the last one."""
