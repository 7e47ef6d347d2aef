"""How Ipopt would name the end of a solve."""

from typing import NamedTuple

from ..._result import Result, Status
from .options import Settings


class Outcome(NamedTuple):
    name: str
    code: int  # of Ipopt's ApplicationReturnStatus


ACCEPTABLE = Outcome("Solved_To_Acceptable_Level", 1)
WALL_TIME = Outcome("Maximum_WallTime_Exceeded", -5)
OUTCOMES = {
    Status.SOLVED: Outcome("Solve_Succeeded", 0),
    Status.INFEASIBLE: Outcome("Infeasible_Problem_Detected", 2),
    Status.STALLED: Outcome("Search_Direction_Becomes_Too_Small", 3),
    Status.NOT_A_MINIMUM: Outcome("Not_A_Minimum", 3),  # Ipopt has no such status, so it shares the code of a stall
    Status.UNBOUNDED: Outcome("Diverging_Iterates", 4),
    Status.STOPPED: Outcome("User_Requested_Stop", 5),
    Status.ITERATION_LIMIT: Outcome("Maximum_Iterations_Exceeded", -1),
    Status.TIME_LIMIT: Outcome("Maximum_CpuTime_Exceeded", -4),
    Status.EVALUATION_ERROR: Outcome("Invalid_Number_Detected", -13),
}


def outcome(result: Result, settings: Settings) -> Outcome:
    if result.success and result.stats.get("acceptable"):
        return ACCEPTABLE
    if result.status is Status.TIME_LIMIT and settings.wall_time:
        return WALL_TIME
    return OUTCOMES[result.status]
