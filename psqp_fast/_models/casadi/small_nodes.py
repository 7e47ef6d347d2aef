"""Expands an MX function whose nodes are nearly all tiny, as in a model that is stated stage by stage.

Reading a node from Python takes as long as CasADi needs for some thirty scalar operations, and an SX function is read
in one piece.
"""

import contextlib

import casadi as ca

from .array_rules import RULES
from .tape import NotScalar, expanded, operation_codes
from .unroll import ELEMENTWISE, SPLITS

SMALL = 16  # scalar operations for a node, on average
SAMPLE = 24  # nodes that tell that average
# Their scalar forms mean just what they do: no call, assertion, table or linear solve. And none costs more than the
# sizes of its operands and results, except a matrix product.
PLAIN = {*ELEMENTWISE, *RULES, *SPLITS, ca.OP_INPUT, ca.OP_OUTPUT}
SIZELESS = {*SPLITS, ca.OP_OUTPUT}  # they have no one result


def expanded_if_quicker(function: ca.Function) -> ca.Function:
    """The same function as SX where that is quicker to read, and else itself."""
    if function.is_a("MXFunction") and _has_small_plain_nodes(function):
        with contextlib.suppress(NotScalar):
            return expanded(function)
    return function


def _has_small_plain_nodes(function: ca.Function) -> bool:
    count = function.n_instructions()
    budget = SMALL * count
    if function.sz_w() > budget or function.find_functions(0):  # the first catches a huge node that the sample misses
        return False
    codes = operation_codes(function)
    if not PLAIN.issuperset(codes):
        return False
    sample = range(0, count, 1 + count // SAMPLE)
    work = count * sum(function.instruction_MX(k).nnz() for k in sample if codes[k] not in SIZELESS) / len(sample)
    for k in (k for k, code in enumerate(codes) if code == ca.OP_MTIMES):
        product = function.instruction_MX(k)
        work += product.dep(1).nnz() * product.size2()
    return work <= budget
