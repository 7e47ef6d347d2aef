"""The constrained Hock-Schittkowski problems, or any other S2MPJ problem by name, as test cases.

    for name in names():
        case = Case(name)
        if case.reference is not None:
            result = psqp_fast.Solver(case.problem()).solve(**case.perturbed_start(1e-4))
            solved = result.success and case.kkt_error(judge.point_of(result)) <= judge.GATE
"""

import re
import zlib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import casadi as ca
import numpy as np

import psqp_fast as ps

from . import s2mpj
from .judge import GATE, kkt_error
from .peers import COLD_IPOPT, flat
from .workloads.workload import cached

# Tried in turn for a reference solution. The tight tolerance keeps its error below the smallest perturbation.
REFERENCE_OPTIONS = ({"ipopt.tol": 1e-10}, {"ipopt.tol": 1e-10, "ipopt.mu_strategy": "adaptive"},
                     {"ipopt.nlp_scaling_method": "none"})
IPOPT_ITERATIONS = 1000  # a third of Ipopt's default, since each one calls Python


def names() -> list[str]:
    """The 107 problems with general constraints, without CUTEst's modified versions."""
    found = [row["problem_name"] for row in s2mpj.catalogue()
             if re.fullmatch(r"HS\d+", row["problem_name"]) and int(row["mcon"])]
    return sorted(found, key=lambda name: int(name[2:]))


class Case:
    """One problem. A point is a dict of x, lam_x and lam_g; a start is a dict of x0, lam_x0 and lam_g0."""

    def __init__(self, name: str) -> None:
        self.name, self.source = name, s2mpj.load(name)
        self.functions = s2mpj.Functions(self.source)
        self.n, self.m, self.x0 = self.functions.n, self.functions.m, np.array(self.source.x0, float).ravel()
        self.bounds = {}
        for key, table in {"lbx": "xlower", "ubx": "xupper", "lbg": "clower", "ubg": "cupper"}.items():
            bound = np.array(getattr(self.source, table, ()), float).ravel()
            self.bounds[key] = np.where(np.abs(bound) >= 1e20, np.copysign(np.inf, bound), bound)  # CUTEst's infinity

    def problem(self) -> ps.Problem:
        callbacks = ["objective", "gradient", "hessian"] + (["constraints", "jacobian"] if self.m else [])
        return ps.Problem(n=self.n, m=self.m, **{key: getattr(self.functions, key) for key in callbacks}, **self.bounds)

    @np.errstate(all="ignore")
    def kkt_error(self, point: dict) -> float:
        """By S2MPJ's own evaluation, which also checks the faster one that the solvers use."""
        source, x = self.source, point["x"]
        has_objective = len(getattr(source, "objgrps", ())) or hasattr(source, "H")
        grad_f = np.ravel(source.fgx(x)[1]) if has_objective else np.zeros(self.n)
        g, jacobian = source.cJx(x) if self.m else (np.zeros(0), np.zeros((0, self.n)))
        return kkt_error(point, self.bounds, g.ravel(), grad_f, grad_f + jacobian.T @ point["lam_g"])

    @cached_property
    def reference(self) -> dict | None:
        """Ipopt's solution from the problem's own start, or None where it finds no KKT point. Cached on disk."""
        def record(file: Path) -> None:
            points = (self.ipopt({"x0": self.x0}, COLD_IPOPT | options)[0] for options in REFERENCE_OPTIONS)
            found = next((point for point in points if self.kkt_error(point) <= GATE), {})
            np.savez(file, **found)

        with np.load(cached(f"{self.name}.npz", record)) as stored:
            return dict(stored) or None

    def perturbed_start(self, size: float, seed: int = 0) -> dict:
        """The reference with each entry of (x, lam_x, lam_g) scaled by its own 1 + xi, xi uniform in +-size."""
        if self.reference is None:
            raise ValueError(f"{self.name} has no reference solution")
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode())])
        return {f"{key}0": value * (1 + rng.uniform(-size, size, value.size)) for key, value in self.reference.items()}

    def ipopt(self, start: dict, options: dict = COLD_IPOPT) -> tuple[dict, dict]:
        """Ipopt's last point and CasADi's statistics, with exact Hessians. Warm starts need `peers.WARM_IPOPT`."""
        model, n, m = self.functions, self.n, self.m
        x, p, weight, lam = (ca.MX.sym(*symbol) for symbol in [("x", n), ("p", 0), ("weight", 1), ("lam", m)])
        f, g = Callback(model.objective, [n], (1, 1)), Callback(model.constraints, [n], (m, 1))
        gradient, jacobian = Callback(model.gradient, [n], (n, 1)), Callback(model.jacobian, [n], (m, n))
        hessian = Callback(lambda x, weight, lam: model.hessian(x, None, lam, weight[0]), [n, 1, m], (n, n))
        solver = ca.nlpsol("reference", "ipopt", {"x": x, "p": p, "f": f(x), "g": g(x)}, {
            "grad_f": ca.Function("grad_f", [x, p], [f(x), gradient(x)]),
            "jac_g": ca.Function("jac_g", [x, p], [g(x), jacobian(x)]),
            "hess_lag": ca.Function("hess_lag", [x, p, weight, lam], [ca.triu(hessian(x, weight, lam))]),
            "calc_lam_p": False, "no_nlp_grad": True, "show_eval_warnings": False, "inputs_check": False,
            "ipopt.max_iter": IPOPT_ITERATIONS} | options)
        return flat(solver(**start, **self.bounds)), solver.stats()


class Callback(ca.Callback):
    """A Python function from vectors to one dense matrix, for CasADi to call."""

    def __init__(self, function: Callable, sizes: list[int], shape: tuple[int, int]) -> None:
        super().__init__()
        self.function, self.sizes, self.shape = function, sizes, shape
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self.sizes)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.sizes[i])

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self.shape)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: tuple, outputs: tuple) -> int:
        value = self.function(*(np.frombuffer(buffer or b"") for buffer in inputs))
        if outputs[0]:
            np.frombuffer(outputs[0])[:] = np.ravel(value, order="F")
        return 0
