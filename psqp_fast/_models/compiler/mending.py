"""Finds the derivatives that came out as zero times infinity, but exist.

With x fixed at zero, the derivative of sqrt(x y) by y is zero, and the chain rule gives NaN. Guarding against that
costs time in every evaluation, so the guarded program is compiled and run only where a NaN has appeared.
"""

import threading

import numpy as np

from ..._core.inputs import Vector
from ..._ext.buffered_model import MendedModel, derivatives_into, hessian_into
from ..._ext.structure import guarded
from .formula import Formula, Mask
from .program import Program, ProgramMaker, entries_of, positions_among


class MendedProgram:
    def __init__(self, nlp: Formula, n: int, n_p: int, rules: Formula, curved: bool,
                 make: ProgramMaker = Program) -> None:
        self.plain, self._nlp, self._rules, self._curved = make(nlp, n, n_p, rules, curved), nlp, rules, curved
        self.patterns, self.in_objective = self.plain.patterns, self.plain.in_objective
        self._guarded: Program | None = None
        self._lock = threading.Lock()

    def new_model(self) -> MendedModel:
        return MendedModel(self.plain.new_model(), Mender(self))

    def guarded(self) -> Program:
        """Its parameters are p, then whether each variable is free."""
        with self._lock:
            if self._guarded is None:
                nlp, n, n_p = self._nlp, self.plain.n, self.plain.n_p
                self._guarded = Program(Formula(*guarded(nlp.graph, nlp.outputs, n_p), nlp.tables), n, n_p + n,
                                        self._rules, self._curved)
            return self._guarded


class Mender:
    """Replaces the NaN entries of free variables, for one model."""

    def __init__(self, program: MendedProgram) -> None:
        self._program, self._free = program, np.ones(program.plain.n, bool)
        self._ready = False

    def confine(self, lower: Vector, upper: Vector) -> None:
        self._free[:len(lower)] = lower != upper

    def derivatives(self, x: Vector, p: Vector, grad: Vector, jac: Vector) -> None:
        self._prepare()
        model, n = self._model, len(x)
        slopes = np.zeros(n + model.jac_nnz + 1)
        derivatives_into(model, x, np.append(p, self._free), np.empty(1 + model.m), slopes[:-1])
        _fill(grad, self._free, slopes[:n])
        _fill(jac, self._free[self._jacobian[1]], slopes[n:][self._in_jacobian])

    def hessian(self, x: Vector, p: Vector, weight: float, lam_g: Vector, hess: Vector) -> None:
        self._prepare()
        found, (rows, columns) = np.zeros(self._model.hess_nnz + 1), self._hessian
        hessian_into(self._model, x, np.append(p, self._free), np.append(weight, lam_g), found[:-1])
        _fill(hess, self._free[rows] & self._free[columns], found[self._in_hessian])

    def _prepare(self) -> None:
        if not self._ready:
            plain, careful = self._program.plain, self._program.guarded()
            self._jacobian, self._hessian = entries_of(*plain.patterns[:2]), entries_of(*plain.patterns[2:])
            self._in_jacobian = positions_among(self._jacobian, entries_of(*careful.patterns[:2]))
            self._in_hessian = positions_among(self._hessian, entries_of(*careful.patterns[2:]))
            self._model, self._ready = careful.new_model(), True


def _fill(target: Vector, free: Mask, source: Vector) -> None:
    np.copyto(target, source, where=free & np.isnan(target))
