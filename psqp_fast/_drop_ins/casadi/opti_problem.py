"""The nonlinear program of an Opti, in the units that its linear scales choose."""

from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._models.casadi.buffers import BufferedCall
from .dm import Port, stacked, to_dm
from .oracle import Oracle, nonzeros


def scales_of(opti: Any) -> list[Vector]:
    """Of a baked Opti: the scale and offset of x, and the scales of g and f. CasADi 3.6 has none."""
    if not hasattr(ca.Opti, "x_linear_scale"):
        return [np.ones(opti.nx), np.zeros(opti.nx), np.ones(opti.ng), np.ones(1)]
    return [*(stacked([part]) for part in (opti.x_linear_scale, opti.x_linear_scale_offset, opti.g_linear_scale)),
            np.array([opti.f_linear_scale])]


def structure_of(opti: ca.OptiAdvanced) -> list[ca.MX]:
    """Changes whenever the problem does: constraints can only be cleared or appended, each with a new dual symbol."""
    return [opti.objective(), *opti.active_symvar(ca.OPTI_DUAL_G)[-1:]]


def key_of(opti: ca.OptiAdvanced) -> tuple[int | bytes, ...]:
    """Equal for baked Optis with one problem, as long as its `structure_of` is alive. Refuses integer variables."""
    for symbol in opti.active_symvar(ca.OPTI_VAR):
        if hasattr(ca, "OPTI_DOMAIN_INTEGER") and opti.get_meta(symbol).domain == ca.OPTI_DOMAIN_INTEGER:
            raise ValueError(f"psqp_fast does not handle integer variables, but got {opti.describe(symbol)}")
    return *map(hash, structure_of(opti)), *(scale.tobytes() for scale in scales_of(opti))


class OptiProblem:
    """Made from a baked Opti. `limits` maps p to (lbg, ubg)."""

    def __init__(self, opti: ca.OptiAdvanced) -> None:
        self._structure = structure_of(opti)
        metas = [opti.get_meta_con(constraint) for constraint in opti.constraints()]
        for meta in metas:
            if meta.type in (ca.OPTI_PSD, ca.OPTI_UNKNOWN):
                raise ValueError("Constraint type unknown, or a matrix inequality: psqp_fast takes only ==, <= and >= "
                                 f"entry by entry, but got {opti.describe(meta.original)}")
        self.equalities = tuple(row for meta in metas if meta.type in (ca.OPTI_EQUALITY, ca.OPTI_GENERIC_EQUALITY)
                                for row in range(meta.start, meta.stop))
        self.variables, self.parameters = opti.active_symvar(ca.OPTI_VAR), opti.active_symvar(ca.OPTI_PAR)
        self.x_scale, self.x_offset, g_scale, (f_scale,) = scales_of(opti)
        self.lam_scale = g_scale / f_scale
        self._scaled = bool((self.x_scale != 1).any() or self.x_offset.any())
        f, g, limits = opti.f / f_scale, opti.g, [ca.densify(opti.lbg), ca.densify(opti.ubg)]
        if (g_scale != 1).any():  # constraint by constraint, so that a linear one stays apart from the others
            rows = [ca.vec(meta.canon) for meta in metas]
            ends = pairwise(accumulate((row.numel() for row in rows), initial=0))
            g = ca.vertcat(*(row / ca.DM(g_scale[slice(*pair)]) for row, pair in zip(rows, ends, strict=True)))
            limits = [limit / ca.DM(g_scale) for limit in limits]
        if self._scaled:
            scales, offsets = self.split(self.x_scale), self.split(self.x_offset)
            f, g = ca.substitute([f, g], self.variables, [symbol * scale + offset for symbol, scale, offset
                                                          in zip(self.variables, scales, offsets, strict=True)])
        self.oracle = Oracle({"x": opti.x, "p": opti.p, "f": f, "g": g})
        self.ports = [Port("result", ca.Sparsity.dense(size, 1)) for size in (opti.nx, opti.ng, 1)]  # for `res`
        self.limits = ca.Function("limits", [opti.p], [nonzeros(limit) for limit in limits])
        self._limits = BufferedCall(_quickened(self.limits))
        self._moving = any(map(ca.symvar, limits)) or bool(self.limits.find_functions())  # a Callback may have a state
        self._last: list[Vector] | None = None

    def split(self, x: Vector) -> list[ca.DM]:
        """A value for each of `variables`."""
        ends = pairwise(accumulate((symbol.nnz() for symbol in self.variables), initial=0))
        return [to_dm(x[slice(*pair)], symbol.shape) for symbol, pair in zip(self.variables, ends, strict=True)]

    def scaled(self, x: Vector) -> Vector:
        return (x - self.x_offset) / self.x_scale if self._scaled else x

    def limits_at(self, p: Vector) -> list[Vector]:
        if self._moving or self._last is None:
            self._last = [limit.copy() for limit in self._limits.at(p)]
        return self._last


def _quickened(function: ca.Function) -> ca.Function:
    """As scalar operations, where that means the same and saves CasADi a node's overhead for each constraint."""
    count = function.n_instructions()
    worth = function.nnz_out() <= 100 * count and not any(
        function.instruction_id(k) in (ca.OP_CALL, ca.OP_ASSERTION, ca.OP_MTIMES, ca.OP_SOLVE) for k in range(count))
    try:
        return function.expand() if worth else function
    except RuntimeError:  # some node has no scalar form
        return function
