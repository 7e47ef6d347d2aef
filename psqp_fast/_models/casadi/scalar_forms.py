"""The rarer MX nodes, each as an SX function. CasADi itself cannot expand a linear solve or a logsumexp."""

from collections.abc import Callable
from typing import Any

import casadi as ca

LARGEST_SOLVE = 16  # unknowns; the code grows with the cube


def _logsumexp(entries: Any) -> Any:
    top = ca.floor(ca.mmax(entries))  # any shift near the largest serves, and this one has no derivative
    return top + ca.log(ca.sum1(ca.exp(ca.densify(entries) - top)))


FORMS: dict[str, Callable[..., Any]] = {
    "NORM1": ca.norm_1, "NORMINF": ca.norm_inf, "MMAX": ca.mmax, "MMIN": ca.mmin, "RANK1": ca.rank1, "KRON": ca.kron,
    "LOGSUMEXP": _logsumexp}
BY_CODE = {getattr(ca, f"OP_{name}", None): form for name, form in FORMS.items()}


def description(node: Any) -> tuple[object, ...]:
    """Equal for nodes of the same scalar form."""
    return _text(node), node.sparsity().hash(), *(node.dep(i).sparsity().hash() for i in range(node.n_dep()))


def has_form(node: Any) -> bool:
    return node.op() in BY_CODE or (node.op() == ca.OP_SOLVE
                                    and node.dep(1).size1() == node.dep(1).size2() <= LARGEST_SOLVE)


def alone(node: Any) -> ca.Function:
    """From the node's operands to its value, as an MX function."""
    operands = [ca.MX.sym("operand", node.dep(i).sparsity()) for i in range(node.n_dep())]
    if ca.CasadiMeta.version().startswith("3.6"):  # there eval_mx crashes; this walks all that the node depends on
        value = ca.graph_substitute(node, [node.dep(i) for i in range(node.n_dep())], operands)
    else:
        value = node.eval_mx(operands)[0]
    return ca.Function("node", operands, [ca.project(value, node.sparsity())])


def scalar_form(node: Any) -> ca.Function:
    """From the node's operands to its value, as an SX function."""
    operands: list[Any] = [ca.SX.sym("operand", node.dep(i).sparsity()) for i in range(node.n_dep())]
    if node.op() == ca.OP_SOLVE:
        right, matrix = operands
        if "I - " in _text(node):  # a triangular solve with an implied unit diagonal shows only so
            matrix = ca.SX.eye(matrix.size1()) - matrix
        value = _solve(matrix.T if node.info()["tr"] else matrix, right)
    else:
        value = BY_CODE[node.op()](*operands)
    return ca.Function("form", operands, [ca.project(value, node.sparsity())])


def _text(node: Any) -> str:
    return ca.print_operator(node, [""] * node.n_dep())


def _solve(matrix: Any, right: Any) -> Any:
    """By Householder's reflections, which need no pivoting to be stable."""
    if matrix.is_tril() and not matrix.is_triu():
        return _solve(matrix[::-1, ::-1], right[::-1, :])[::-1, :]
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
