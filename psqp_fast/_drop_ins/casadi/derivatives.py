"""The derivatives of a solver's outputs in p and in the bounds, of any order, by the implicit function theorem.

With w = (x, lam_g) and G = (∇L, g), a solution keeps G fixed on its free variables and held rows, and K = ∂G/∂w. CasADi
differentiates G. The solves with K are ours, and their own derivatives follow from K z = r.
"""

import threading
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector, as_bounds
from ..._ext.point import Instance
from ..._parametric.linear_response import LinearResponse
from .operation import Operation
from .oracle import Oracle, nonzeros, shaped


class Derivatives:
    """`forward` and `reverse` are the rules of an `Operation` with the inputs and outputs of `casadi.nlpsol`."""

    def __init__(self, oracle: Oracle, sense: float) -> None:
        self._n, self._m = n, m = oracle.x.nnz(), oracle.g.nnz()
        self._tangent, self._cotangent = _linearizations(oracle)
        self._response = LinearResponse(oracle.form(sense, fold=None, optional_hessian=False)[0]) if n else None
        self._sense, self._at, self._lock = sense, b"", threading.Lock()
        solution = {"w": n + m, "p": oracle.p.nnz(), "lam_x": n, "lower": n + m, "upper": n + m}
        self._sides = Operation("held_sides", solution, {"side": n + m}, self._find_sides)
        self._solve = Operation("kkt_solve", solution | {"r": n + m}, {"z": n + m}, self._find_solve, ("w", "p", "r"),
                                self._forward_of_solve, self._reverse_of_solve)

    def forward(self, inputs: list[ca.MX], outputs: list[ca.MX], seeds: list[ca.MX]) -> list[Any]:
        solution, side = self._solution(inputs, outputs)
        (w, p), (_, dp, dlbx, dubx, dlbg, dubg, _, _) = solution[:2], seeds
        moved = ca.if_else(side < 0, ca.vertcat(dlbx, dlbg), 0) + ca.if_else(side > 0, ca.vertcat(dubx, dubg), 0)
        moved_x, moved_g = self._split(moved)
        push = ca.vertcat(moved_x, ca.MX(self._m, 1))
        dw = push - self._solve(*solution, self._tangent(w, p, push, dp)[1] - ca.vertcat(ca.MX(self._n, 1), moved_g))
        df, dG, by_p = self._tangent(w, p, dw, dp)
        (dx, dlam_g), (by_x, dg) = self._split(dw), self._split(dG)
        return [dx, df, dg, self._where_held(side, -by_x), dlam_g, -by_p]

    def reverse(self, inputs: list[ca.MX], outputs: list[ca.MX], seeds: list[ca.MX]) -> list[Any]:
        solution, side = self._solution(inputs, outputs)
        (w, p), (on_x, on_f, on_g, on_lam_x, on_lam_g, on_lam_p) = solution[:2], seeds
        on_w, on_p = self._cotangent(w, p, on_f, ca.vertcat(self._where_held(side, -on_lam_x), on_g), -on_lam_p)
        on_w += ca.vertcat(on_x, on_lam_g)
        y = self._solve(*solution, on_w)
        back_w, back_p = self._cotangent(w, p, 0, y, 0)
        on_bound = ca.vertcat(self._split(on_w - back_w)[0], self._split(y)[1])
        (lbx, lbg), (ubx, ubg) = (self._split(ca.if_else(held, on_bound, 0)) for held in (side < 0, side > 0))
        return [None, on_p - back_p, lbx, ubx, lbg, ubg, None, None]

    def _forward_of_solve(self, inputs: list[ca.MX], outputs: list[ca.MX], seeds: list[ca.MX]) -> list[Any]:
        w, p = inputs[:2]
        product = self._tangent(w, p, outputs[0], 0)[1]
        return [self._solve(*inputs[:-1], seeds[-1] - ca.jtimes(product, ca.vertcat(w, p), ca.vertcat(*seeds[:2])))]

    def _reverse_of_solve(self, inputs: list[ca.MX], outputs: list[ca.MX], seeds: list[ca.MX]) -> list[Any]:
        w, p = inputs[:2]
        y = self._solve(*inputs[:-1], seeds[0])
        back = -ca.jtimes(self._tangent(w, p, outputs[0], 0)[1], ca.vertcat(w, p), y, True)
        return [*ca.vertsplit(back, [0, w.numel(), back.numel()]), None, None, None, y]

    def _solution(self, inputs: list[ca.MX], outputs: list[ca.MX]) -> tuple[list[ca.MX], ca.MX]:
        """The inputs that name a solution to the two operations, and the sides on which its entries are held."""
        (_, p, lbx, ubx, lbg, ubg, _, _), (x, _, _, lam_x, lam_g, _) = inputs, outputs
        solution = [ca.vertcat(x, lam_g), p, lam_x, ca.vertcat(lbx, lbg), ca.vertcat(ubx, ubg)]
        return solution, self._sides(*solution)

    def _split(self, column: ca.MX) -> list[ca.MX]:
        return ca.vertsplit(ca.reshape(column, self._n + self._m, 1), [0, self._n, self._n + self._m])

    def _where_held(self, side: ca.MX, by_variable: ca.MX) -> ca.MX:
        return ca.if_else(self._split(side)[0] != 0, by_variable, 0) if self._n else by_variable

    def _find_sides(self, *solution: Vector) -> list[Any]:
        with self._lock:
            return [0 if self._response is None else self._moved(self._response, *solution).side]

    def _find_solve(self, *arguments: Vector) -> list[Any]:
        *solution, r = arguments
        if self._response is None or not r.any():
            return [0]
        signs = np.repeat([self._sense, 1], [self._n, self._m])  # the factor belongs to sense * f
        with self._lock:
            return [self._sense * signs * self._moved(self._response, *solution).solve(signs * r)]

    def _moved(self, response: LinearResponse, *solution: Vector) -> LinearResponse:
        if (at := b"".join(part.tobytes() for part in solution)) != self._at:
            (w, p, lam_x, lower, upper), n, self._at = solution, self._n, b""
            instance = Instance(p, *as_bounds(n, lower, upper, lower[:n], upper[:n], lower[n:], upper[n:]))
            response.move_to(instance, w[:n], self._sense * np.concatenate([lam_x, w[n:]]))
            self._at = at
        return response


def _linearizations(oracle: Oracle) -> tuple[ca.Function, ca.Function]:
    """Of (w, p) -> (f, G, ∇L in p): its derivative along (dw, dp), and the transpose of that."""
    function = oracle.function
    kind: Any = ca.SX if function.is_a("SXFunction") else ca.MX
    x, lam_g, p = kind.sym("x", oracle.x.nnz()), kind.sym("lam_g", oracle.g.nnz()), kind.sym("p", oracle.p.nnz())
    f, g = function.call([shaped(x, oracle.x), shaped(p, oracle.p)])
    g, w = nonzeros(g), ca.vertcat(x, lam_g)
    by_x, by_p = ca.vertsplit(ca.densify(ca.gradient(f + ca.dot(lam_g, g), ca.vertcat(x, p))),
                              [0, x.numel(), x.numel() + p.numel()])
    inputs, outputs = [w, p], [f, ca.vertcat(by_x, g), by_p]

    def linearization(seeded: list[Any], found: list[Any], transposed: bool) -> ca.Function:
        seeds = [kind.sym("seed", part.numel()) for part in seeded]
        rates = ca.jtimes(ca.vertcat(*outputs), ca.vertcat(*inputs), ca.vertcat(*seeds), transposed)
        ends = np.cumsum([0, *(part.numel() for part in found)]).tolist()
        return ca.Function("linearization", inputs + seeds, ca.vertsplit(ca.densify(rates), ends))

    return linearization(inputs, outputs, False), linearization(outputs, inputs, True)
