"""The scalar form of one MX node: CasADi's own, or ours for the common nodes that it cannot expand."""

from typing import Any

import casadi as ca

from .tape import NotScalar, expanded

LARGEST_SOLVE = 16  # unknowns; the code grows with the cube


def scalar_form(node: Any) -> ca.Function:
    """An SX function from the node's operands to its value. Raises NotScalar."""
    patterns = [node.dep(i).sparsity() for i in range(node.n_dep())]
    symbols = [ca.MX.sym("operand", pattern) for pattern in patterns]
    try:
        return expanded(ca.Function("alone", symbols, node.eval_mx(symbols)))
    except NotScalar:
        operands: list[Any] = [ca.SX.sym("operand", pattern) for pattern in patterns]
        if node.op() == ca.OP_SOLVE and patterns[1].is_square() and patterns[1].size1() <= LARGEST_SOLVE:
            value = _solve(operands[1].T if node.info()["tr"] else operands[1], operands[0])
        elif node.op() == ca.OP_LOGSUMEXP:
            top = ca.mmax(operands[0])
            value = top + ca.log(ca.sum1(ca.exp(ca.densify(operands[0]) - top)))
        else:
            raise
        return ca.Function("alone", operands, [ca.project(value, node.sparsity())])


def _solve(matrix: Any, right: Any) -> Any:
    """By Householder's reflections, which are stable without pivoting. `casadi.solve` on SX is not."""
    size, both = matrix.size1(), ca.horzcat(matrix, right)
    for k in range(size - 1):
        column = both[k:, k]
        if column[1:].nnz():
            length = ca.copysign(ca.norm_2(column), column[0])
            normal = ca.vertcat(column[0] + length, column[1:])
            rest = both[k:, k + 1:]
            both[k:, k + 1:] = rest - normal @ (normal.T @ rest / (length * normal[0]))
            both[k, k] = -length
    solution = both[:, size:]
    for k in reversed(range(size)):
        solution[k, :] = solution[k, :] / both[k, k]
        if k:
            solution[:k, :] = solution[:k, :] - both[:k, k] @ solution[k, :]
    return solution
