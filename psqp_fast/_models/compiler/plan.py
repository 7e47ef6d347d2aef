"""Chooses how a formula is compiled."""

from typing import Protocol

from ..._ext.graph import TooLarge
from ..._ext.model import Model
from ..._ext.structure import can_meet_zero_times_infinity, densest_block
from .derivatives import MAX_PRODUCTS
from .formula import Formula
from .mending import MendedProgram
from .program import Program, ProgramMaker
from .staged import StagedProgram
from .sums import cut_long_sums


class Compiled(Protocol):
    def new_model(self) -> Model: ...


def compile_model(nlp: Formula, n: int, n_p: int, rules: Formula, curved: bool = True,
                  make: ProgramMaker = Program) -> Compiled:
    """As `Program`, for a formula that may have calls and long sums.

    Raises MemoryError for a Hessian that is too dense for any route, and else TooLarge.
    """

    def loops(formula: Formula, size: int) -> Program | MendedProgram:
        if curved:
            _refuse_if_dense(formula)
        if can_meet_zero_times_infinity(formula.graph):
            return MendedProgram(formula, size, n_p, rules, curved, make)
        return make(formula, size, n_p, rules, curved)

    cut = cut_long_sums(nlp, n) if curved else nlp
    try:
        return StagedProgram(cut, n, n_p, loops) if cut.calls else loops(cut, n)
    except TooLarge:
        if curved:
            _refuse_if_dense(nlp)
        raise


def _refuse_if_dense(nlp: Formula) -> None:
    entries = densest_block(nlp.graph, nlp.outputs)
    if entries > MAX_PRODUCTS:
        raise MemoryError(f"the model's derivatives are too dense: one nonlinear term couples some "
                          f"{round((2 * entries) ** 0.5):,} variables, which takes {entries:,} entries or more. Give "
                          "what it acts on, such as a running sum, a product or a simulated state, variables and "
                          "equality rows of its own.")
