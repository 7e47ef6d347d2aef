"""Lets an Opti answer for a solution of ours, where CasADi would ask a solver of its own, and notes its edits.

CasADi's Python methods look up its compiled functions at each call, so a wrapper there serves subclasses and copies.
These wrappers change nothing for any other Opti or Function.
"""

import functools
from collections.abc import Callable
from typing import Any

import casadi as ca

from .opti_solution import KEPT, OptiSolution, solution_in
from .routes import compiled_module, untested
from .solver import solver_within

COMPILED = compiled_module(ca)
ANSWERS: dict[str, Callable[..., Any]] = {
    "Opti_stats": OptiSolution.stats, "Opti_return_status": OptiSolution.return_status,
    "OptiAdvanced_show_infeasibilities": OptiSolution.show_infeasibilities,
    "OptiAdvanced__casadi_solver": lambda solution: solution.casadi_solver}
COPIES = ("Opti_copy", "Opti__debug", "Opti__advanced")
# All that a solve depends on, but for the values of parameters. To read it back each time would cost a small solve.
EDITS = ("Opti_minimize", "Opti__subject_to", "Opti_solver", "OptiAdvanced_bake",
         "OptiAdvanced_mark_problem_dirty")
GUESS = "_psqp_fast_guess"  # the attribute of an Opti that becomes another object at each `set_initial`
NEW_SYMBOLS = ("Opti__variable", "Opti__parameter")

last_edit = last_symbol = object()  # each becomes another object after such a call on any Opti


@functools.cache
def fault() -> str:
    """Why the wrappers cannot be installed in this CasADi, or ""."""
    names = (*ANSWERS, *COPIES, *EDITS, *NEW_SYMBOLS, "Opti_set_initial", "Function_stats")
    missing = [name for name in names if not hasattr(COMPILED, name)]
    return untested(ca, f"it has no {', '.join(missing)}") if missing else ""


@functools.cache
def install() -> None:
    if fault():
        raise RuntimeError(f"{fault()}. Use ps.nlpsol, or another version of CasADi.")
    for name, answer in ANSWERS.items():
        setattr(COMPILED, name, functools.partial(_ask, getattr(COMPILED, name), answer))
    for name in COPIES:
        setattr(COMPILED, name, functools.partial(_copy, getattr(COMPILED, name)))
    for name in EDITS + ("Opti_set_domain",) * hasattr(ca.Opti, "set_domain"):
        setattr(COMPILED, name, functools.partial(_edit, getattr(COMPILED, name)))
    for name in NEW_SYMBOLS:
        setattr(COMPILED, name, functools.partial(_new_symbol, getattr(COMPILED, name)))
    COMPILED.Opti_set_initial = functools.partial(_set_initial, COMPILED.Opti_set_initial)
    COMPILED.Function_stats = functools.partial(_stats, COMPILED.Function_stats)


def _ask(original: Callable[..., Any], answer: Callable[..., Any], opti: ca.Opti, *arguments: Any) -> Any:
    solution = solution_in(opti)
    return original(opti, *arguments) if solution is None else answer(solution, *arguments)


def _copy(original: Callable[..., Any], opti: ca.Opti) -> Any:
    copy = original(opti)
    vars(copy).update({name: vars(opti)[name] for name in (KEPT, GUESS) if name in vars(opti)})
    return copy


def _edit(original: Callable[..., Any], *arguments: Any) -> Any:
    global last_edit
    try:
        return original(*arguments)
    finally:
        last_edit = object()


def _set_initial(original: Callable[..., Any], opti: ca.Opti, *arguments: Any) -> Any:
    vars(opti)[GUESS] = object()
    return _edit(original, opti, *arguments)


def _new_symbol(original: Callable[..., Any], *arguments: Any) -> Any:
    global last_edit, last_symbol
    try:
        return original(*arguments)
    finally:
        last_edit = last_symbol = object()


def _stats(original: Callable[..., Any], function: ca.Function, *arguments: Any) -> Any:
    """CasADi passes on the statistics of the one solver that a function calls, as for `to_function`."""
    solver = solver_within(function)
    return original(function, *arguments) if solver is None else solver.stats()
