"""The fixed words in which Ipopt and its interfaces report an outcome, by its return code. Programs match on them."""

import re
from functools import cache
from typing import NamedTuple

IPOPT_VERSION = (3, 14, 19)  # whose options, statuses and texts these are


class Texts(NamedTuple):
    exit: str  # in the log, after "EXIT: "
    ampl: str  # in the .sol file
    ampl_code: int  # solve_result_num, whose hundreds decide what AMPL and Pyomo make of it


EMPTY_BOUNDS = -11
TEXTS = {
    0: Texts("Optimal Solution Found.", "Optimal Solution Found", 0),
    1: Texts("Solved To Acceptable Level.", "Solved To Acceptable Level.", 1),
    2: Texts("Converged to a point of local infeasibility. Problem may be infeasible.",
             "Converged to a locally infeasible point. Problem may be infeasible.", 200),
    3: Texts("Search Direction is becoming Too Small.", "Search Direction becomes Too Small.", 500),
    4: Texts("Iterates diverging; problem might be unbounded.", "Iterates diverging; problem might be unbounded.", 300),
    5: Texts("Stopping optimization at current point as requested by user.", "User requested stop.", 403),
    -1: Texts("Maximum Number of Iterations Exceeded.", "Maximum Number of Iterations Exceeded.", 400),
    -4: Texts("Maximum CPU time exceeded.", "Maximum CPU Time Exceeded.", 401),
    -5: Texts("Maximum wallclock time exceeded.", "Maximum Wallclock Time Exceeded.", 402),
    EMPTY_BOUNDS: Texts("Problem has inconsistent variable bounds or constraint sides.",
                        "Problem has inconsistent variable bounds or constraint sides.", 200),
    -13: Texts("Invalid number in NLP function or derivative detected.",
               "Invalid number in NLP function or derivative detected.", 550)}


@cache
def own_version() -> tuple[int, ...]:
    """Empty in a checkout that is not installed."""
    from importlib.metadata import PackageNotFoundError, version

    try:
        return tuple(map(int, re.findall(r"\d+", version("psqp_fast"))[:3]))
    except PackageNotFoundError:
        return ()


def dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def solver_message(code: int, own: str) -> str:
    """One line for AMPL and Pyomo: Ipopt's words, and then our own."""
    return f"psqp_fast: {TEXTS[code].ampl.removesuffix('.')}. {' '.join(own.split())}"
