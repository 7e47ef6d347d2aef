"""Sequences of callback problems on `psqp_fast.cyipopt` and on cyipopt, with and without a Hessian.

Both get the same callbacks. cyipopt runs from the last x, and warm from the last multipliers too; the faster counts.
"""

import argparse
import sys
import time

import casadi as ca
import cyipopt
import numpy as np

import psqp_fast.cyipopt

from .workloads import WORKLOADS

SAME_OBJECTIVE = 1e-5  # relative
QUIET = {"print_level": 0, "sb": "yes"}
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6, "warm_start_bound_push": 1e-9,
        "warm_start_mult_bound_push": 1e-9, "warm_start_slack_bound_push": 1e-9}
RUNS = {"psqp_fast": (psqp_fast.cyipopt, {}), "cyipopt": (cyipopt, {}), "cyipopt, warm": (cyipopt, WARM)}


class Compiled:
    """A function of NumPy arrays with one output, without the cost of CasADi's conversions."""

    def __init__(self, inputs, output):
        self.function = ca.Function("callback", inputs, [output])
        self.buffer, self.evaluate = self.function.buffer()
        self.inputs, self.output = [np.zeros(each.nnz()) for each in inputs], np.zeros(output.nnz())
        for k, array in enumerate(self.inputs):
            self.buffer.set_arg(k, memoryview(array))
        self.buffer.set_res(0, memoryview(self.output))
        self.calls, self.seconds = 0, 0.0

    def __call__(self, *arguments):
        began = time.perf_counter()
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.evaluate()
        self.calls, self.seconds = self.calls + 1, self.seconds + time.perf_counter() - began
        return self.output.copy()


class Callbacks:
    """A workload as an object for cyipopt, whose data `p` changes between solves."""

    def __init__(self, work):
        x, p, f, g = (work.nlp[key] for key in "xpfg")
        lam, factor = type(x).sym("lam", g.numel()), type(x).sym("factor")
        jacobian, hessian = ca.jacobian(g, x), ca.tril(ca.hessian(factor * f + ca.dot(lam, g), x)[0])
        self.parts = [*(Compiled([x, p], ca.densify(output)) for output in (f, ca.gradient(f, x), g)),
                      Compiled([x, p], jacobian), Compiled([x, p, lam, factor], hessian)]
        self.structures = [np.array(matrix.sparsity().get_triplet()) for matrix in (jacobian, hessian)]
        self.n, self.m, self.p = x.numel(), g.numel(), None

    def objective(self, x):
        return self.parts[0](x, self.p)[0]

    def gradient(self, x):
        return self.parts[1](x, self.p)

    def constraints(self, x):
        return self.parts[2](x, self.p)

    def jacobian(self, x):
        return self.parts[3](x, self.p)

    def hessian(self, x, lagrange, obj_factor):
        return self.parts[4](x, self.p, lagrange, obj_factor)

    def jacobianstructure(self):
        return self.structures[0]

    def hessianstructure(self):
        return self.structures[1]


def run(library, options, callbacks, work, steps):
    """For each solve after the first: its seconds, those inside callbacks, its gradients, its f and its status."""
    bounds = (np.broadcast_to(work.bounds[key], size) for key, size in
              (("lbx", callbacks.n), ("ubx", callbacks.n), ("lbg", callbacks.m), ("ubg", callbacks.m)))
    problem, rows, start = library.Problem(callbacks.n, callbacks.m, callbacks, *bounds), [], [work.x0]
    for k, p in enumerate(work.params[:steps + 1]):
        callbacks.p = p
        for name, value in options.items():
            if k or name not in WARM:
                problem.add_option(name, value)
        for part in callbacks.parts:
            part.calls, part.seconds = 0, 0.0
        began = time.perf_counter()
        x, info = problem.solve(*start)
        rows.append([time.perf_counter() - began, sum(part.seconds for part in callbacks.parts),
                     callbacks.parts[1].calls, info["obj_val"], info["status"]])
        start = [x, info["mult_g"], info["mult_x_L"], info["mult_x_U"]]
    return np.array(rows[1:])


def compare(work, hessian, steps):
    callbacks = Callbacks(work)
    return {name: run(library, QUIET | options | {"hessian_approximation": hessian}, callbacks, work, steps)
            for name, (library, options) in RUNS.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=["cartpole", "vehicle", "opf118"])
    parser.add_argument("--hessian", nargs="+", default=["exact", "limited-memory"])
    parser.add_argument("--steps", type=int, default=20)
    args, agree = parser.parse_args(), True
    for name in args.workloads:
        for hessian in args.hessian:
            runs = compare(WORKLOADS[name](), hessian, args.steps)
            print(f"{name}, {hessian}")
            for solver, (seconds, inside, gradients, _, status) in zip(runs, map(np.transpose, runs.values()),
                                                                       strict=True):
                print(f"  {solver:<14} mean {1e3 * seconds.mean():8.2f} ms, {1e3 * inside.mean():7.2f} in callbacks, "
                      f"slowest {1e3 * seconds.max():8.2f}, {gradients.mean():6.1f} gradients, "
                      f"{np.count_nonzero(~np.isin(status, (0, 1)))} failed")
            ours, *theirs = runs.values()
            best = min(theirs, key=lambda rows: rows[:, 0].sum())
            gap = (np.abs(ours[:, 3] - best[:, 3]) / np.maximum(1, np.abs(best[:, 3]))).max()
            print(f"  {best[:, 0].sum() / ours[:, 0].sum():.1f}x; the objectives differ by {gap:.1e}", flush=True)
            agree &= bool(gap <= SAME_OBJECTIVE and np.isin(ours[:, 4], (0, 1)).all())
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
