"""Reads an MX function into a `Graph`, one array operation at a time.

CasADi's `expand`, with the reading of its result, takes microseconds for each scalar operation.
"""

import casadi as ca
import numpy as np

from ..._ext.array_nodes import elementwise, inline, leaves, values_of
from ..._ext.graph import Graph, Op
from ..compiler.formula import Formula, Indices
from .array_rules import RULES, ZERO
from .buffers import BufferedCall
from .scalar_forms import description, scalar_form
from .tape import TRANSLATION, expanded, read_scalar

SPLITS = {ca.OP_HORZSPLIT, ca.OP_VERTSPLIT, ca.OP_DIAGSPLIT}
ELEMENTWISE = {code: op for code, op in enumerate(TRANSLATION.tolist()) if 0 <= op < Op.CONSTANT}
NOTHING = np.zeros(0, np.intc)
AGREEMENT = 1e-5  # of the probe; CasADi's erfinv is hardly more accurate


def read(function: ca.Function) -> Formula:
    """Any function as scalar operations. Raises NotScalar or TooLarge."""
    if function.is_a("MXFunction"):
        try:
            formula = Unroller(function, {}).run()
        except (AttributeError, LookupError, RuntimeError, ValueError):
            pass  # a node without a rule. How CasADi describes the others is no promise, hence the probe
        else:
            if _agrees(formula, function):
                return formula
    return read_scalar(expanded(function))


def _agrees(formula: Formula, function: ca.Function) -> bool:
    call, rng = BufferedCall(function), np.random.default_rng(0)
    for array in call.inputs:
        array[:] = rng.uniform(0.1, 0.9, array.size)
    call()
    found = values_of(formula.graph, formula.outputs, *(array.tolist() for array in call.inputs))
    wanted = np.concatenate(call.outputs)
    finite = np.isfinite(wanted)
    return np.allclose(found[finite], wanted[finite], AGREEMENT, AGREEMENT**2)


class Unroller:
    """Runs one MX function's instructions on arrays of nodes. `formulas` keeps its called functions and rare nodes."""

    def __init__(self, function: ca.Function, formulas: dict[object, Formula]) -> None:
        self.function, self.formulas, self.graph = function, formulas, Graph()

    def run(self) -> Formula:
        function = self.function
        sizes = [function.nnz_in(i) for i in range(function.n_in())] or [0]
        inputs = [leaves(self.graph, Op.VARIABLE, 0, sizes[0]),
                  *np.split(leaves(self.graph, Op.DATUM, 0, sum(sizes[1:])), np.cumsum(sizes[1:-1], dtype=int))]
        outputs = [np.full(function.nnz_out(i), ZERO, np.intc) for i in range(function.n_out())]
        work = {-1: NOTHING}
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            if code in ELEMENTWISE:  # the commonest by far, and they need no look at the node
                slots = function.instruction_input(k)
                work[function.instruction_output(k)[0]] = elementwise(self.graph, ELEMENTWISE[code], work[slots[0]],
                                                                      work[slots[-1]])
                continue
            node = function.instruction_MX(k)
            if code == ca.OP_INPUT:
                place = node.info()
                results = [inputs[place["ind"]][place["offset"]:][:node.nnz()]]
            elif code == ca.OP_OUTPUT:
                place, nodes = node.info(), work[function.instruction_input(k)[0]]
                outputs[place["ind"]][place["offset"]:][:len(nodes)] = nodes
                continue
            else:
                results = self._apply(code, node, [work[slot] for slot in function.instruction_input(k)])
            for slot, result in zip(function.instruction_output(k), results, strict=True):
                if slot >= 0:
                    work[slot] = result
        return Formula(self.graph, np.concatenate([NOTHING, *outputs]))

    def _apply(self, code: int, node: ca.MX, operands: list[Indices]) -> list[Indices]:
        if code in RULES:
            return [RULES[code](self.graph, node, *operands)]
        if code in SPLITS:
            return np.split(operands[0], node.info()["offset"][1:-1])
        if code == ca.OP_CALL:
            return self._call(node.which_function(), operands)
        key = description(node)
        if key not in self.formulas:
            self.formulas[key] = read_scalar(scalar_form(node))
        return [self._inline(self.formulas[key], operands, 1).ravel()]

    def _call(self, function: ca.Function, arguments: list[Indices]) -> list[Indices]:
        lanes = 1
        if function.is_a("Map"):
            mapped = function.info()
            function, lanes = mapped["f"], mapped["n"]
        key = hash(function)  # its address, which lasts as long as the outermost function
        if key not in self.formulas:
            self.formulas[key] = (Unroller(function, self.formulas).run() if function.is_a("MXFunction")
                                  else read_scalar(expanded(function)))
        ends = np.cumsum([function.nnz_out(i) for i in range(function.n_out())])
        return [part.ravel() for part in np.hsplit(self._inline(self.formulas[key], arguments, lanes), ends[:-1])]

    def _inline(self, formula: Formula, arguments: list[Indices], lanes: int) -> Indices:
        variables, *data = (argument.reshape(lanes, -1) for argument in arguments or [NOTHING])
        return inline(self.graph, formula.graph, formula.outputs, variables, np.hstack([variables[:, :0], *data]))
