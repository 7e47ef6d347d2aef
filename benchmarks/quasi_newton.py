"""Problems without second derivatives: solved problems and calls, beside limited-memory Ipopt and SLSQP.

    python -m benchmarks.quasi_newton gradients [NAME ...]    Hock-Schittkowski with first derivatives only
    python -m benchmarks.quasi_newton values [NAME ...]       the same with no derivatives
    python -m benchmarks.quasi_newton sequences [NAME ...]    workloads as callbacks, with first derivatives only
    python -m benchmarks.quasi_newton large [N ...]           time and memory as n grows

All but the last print counts, which do not depend on the machine. The peers' counts are cached.
"""

import json
import resource
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from statistics import geometric_mean

import casadi as ca
import numpy as np
from scipy import optimize, sparse

import psqp_fast as ps

from .hock_schittkowski import Case, names
from .judge import GATE, Judge, point_of
from .peers import COLD_IPOPT, WARM_IPOPT, first_solution, flat
from .sequence import start_from
from .workloads import WORKLOADS, Workload
from .workloads.workload import cached

LIMITED_MEMORY = {"ipopt.hessian_approximation": "limited-memory"}
SLOW = {f"HS{number}" for number in (*range(87, 93), 105, 111)}  # they take minutes in S2MPJ, so run only if named
SAME_MINIMUM = 1e-4  # the violation, and the relative gap in f, up to which SLSQP's answer counts as ours
SLSQP_GOALS = 1e-6, 1e-12  # its default ftol, and one that brings it nearer to our accuracy


def cases(chosen: list[str]) -> Iterator[Case]:
    return map(Case, chosen or [name for name in names() if name not in SLOW])


def counted(function: Callable, calls: Counter, key: str) -> Callable:
    def call(*arguments: np.ndarray) -> object:
        calls[key] += 1
        return function(*arguments)

    return call


def remembered(name: str, run: Callable[[], object]) -> list:
    return json.loads(cached(f"{name}.json", lambda file: file.write_text(json.dumps(run()))).read_text())


def solve(case: Case, given: list[str]) -> tuple[ps.Result, bool, Counter]:
    """From the problem's own start, with default options. The judge has the true derivatives."""
    calls = Counter()
    problem = ps.Problem(n=case.n, m=case.m, **case.bounds,
                         **{key: counted(getattr(case.functions, key), calls, key) for key in given})
    result = ps.Solver(problem).solve(x0=case.x0)
    return result, result.success and case.kkt_error(point_of(result)) <= GATE, calls


def limited_memory(case: Case) -> tuple[bool, int]:
    point, stats = case.ipopt({"x0": case.x0}, COLD_IPOPT | LIMITED_MEMORY)
    return stats["success"] and case.kkt_error(point) <= GATE, stats["n_call_nlp_grad_f"]


def slsqp(case: Case, ftol: float) -> tuple[bool, float, int]:
    """Whether it claims a feasible solution, its f, and its calls of the objective; the rows take as many."""
    calls, model, (lbx, ubx, lbg, ubg) = Counter(), case.functions, case.bounds.values()
    with warnings.catch_warnings(action="ignore"):
        result = optimize.minimize(counted(model.objective, calls, "f"), case.x0, method="SLSQP",
                                   bounds=optimize.Bounds(lbx, ubx), options={"maxiter": 500, "ftol": ftol},
                                   constraints=optimize.NonlinearConstraint(model.constraints, lbg, ubg))
    g = model.constraints(result.x)
    return bool(result.success and np.maximum(lbg - g, g - ubg).max() <= SAME_MINIMUM), float(result.fun), calls["f"]


def gradients(chosen: list[str]) -> None:
    rows = []
    for case in cases(chosen):
        result, solved, calls = solve(case, ["objective", "gradient", "constraints", "jacobian"])
        peer = remembered(f"{case.name}-limited-memory", lambda case=case: limited_memory(case))
        rows.append((solved, calls["gradient"], *peer))
        print(f"{case.name:6} {result.status:16} judged {solved!s:5} gradients {calls['gradient']:5}   "
              f"Ipopt {peer[0]!s:5} {peer[1]:5}", flush=True)
    ratio = geometric_mean([ours / theirs for solved, ours, also, theirs in rows if solved and also])
    print(f"Solved {sum(row[0] for row in rows)} of {len(rows)}, limited-memory Ipopt {sum(row[2] for row in rows)}. "
          f"Gradient calls where both do: {ratio:.2f} of its.")


def values(chosen: list[str]) -> None:
    count, ratios = Counter(), {ftol: [] for ftol in SLSQP_GOALS}
    for case in cases(chosen):
        result, solved, calls = solve(case, ["objective", "constraints"])
        count.update(all=1, solved=solved)
        ours = max(calls.values())  # a linear function is called less often than the other
        print(f"{case.name:6} {result.status:16} judged {solved!s:5} calls {ours:6}   SLSQP", end="")
        for ftol in SLSQP_GOALS:
            claimed, f, theirs = remembered(f"{case.name}-slsqp-{ftol}", lambda case=case, ftol=ftol: slsqp(case, ftol))
            if same := solved and claimed and abs(f - result.f) <= SAME_MINIMUM * max(1, abs(f)):
                ratios[ftol].append(ours / theirs)
            print(f" {theirs:6}{' ' if same else '*'}", end="")
        print(flush=True)
    print(f"Solved {count['solved']} of {count['all']}. A * marks a failure of either, or different minima.")
    for ftol, found in ratios.items():
        print(f"Calls over SLSQP's with ftol={ftol:g}, on {len(found)} problems: {geometric_mean(found):.2f}")


def as_callbacks(work: Workload, calls: Counter) -> ps.Problem:
    """Python functions for f, g and their first derivatives. No pattern is given."""
    x, p, f, g = (work.nlp[key] for key in "xpfg")
    parts = {"objective": f, "gradient": ca.gradient(f, x), "constraints": g, "jacobian": ca.jacobian(g, x)}
    return ps.Problem(n=x.numel(), m=g.numel(), **work.bounds, **{
        key: counted(ca.Function(key, [x, p], [part]), calls, key) for key, part in parts.items()})


def ipopt_sequence(work: Workload, point: dict, mu: float) -> list[int]:
    solver, calls = ca.nlpsol("peer", "ipopt", work.nlp, WARM_IPOPT | LIMITED_MEMORY | {"ipopt.mu_init": mu}), []
    for p in work.params[1:]:
        answer = flat(solver(p=p, **start_from(point, work.shift), **work.bounds))
        calls.append(solver.stats()["n_call_nlp_grad_f"])
        point = answer if solver.stats()["success"] else point
    return calls


def sequence(work: Workload, point: dict) -> tuple[list[int], int]:
    """The gradient calls of each warm solve, and how many the judge passes. The first solve knows no curvature."""
    calls, judge, each, passed = Counter(), Judge(work), [], 0
    solver = ps.Solver(as_callbacks(work, calls))
    for p in work.params[1:]:
        result = solver.solve(p, **start_from(point, work.shift))
        each.append(calls.pop("gradient"))
        passed += result.success and judge(point_of(result), p)[1] <= GATE
        point = point_of(result) if result.success else point
    return each, passed


def sequences(chosen: list[str]) -> None:
    for name in chosen or ("cartpole", "vehicle", "opf118"):
        work = WORKLOADS[name]()
        first = first_solution(work)
        ours, passed = sequence(work, first)
        theirs = min(np.mean(remembered(f"{name}-limited-memory-{mu}",
                                        lambda work=work, first=first, mu=mu: ipopt_sequence(work, first, mu)))
                     for mu in (1e-4, 1e-8))
        print(f"{name:10} solved {passed} of {len(ours)}. Gradient calls a solve: {np.mean(ours):.1f} (at most "
              f"{max(ours)}), warm limited-memory Ipopt {theirs:.1f}, ratio {np.mean(ours) / theirs:.2f}", flush=True)


def smoothing(n: int) -> tuple[ps.Problem, np.ndarray]:
    """A signal that is smoothed and kept within a tube, with its minimum planted at p = 0. No pattern of H is given."""
    best = 1 + np.sin(np.arange(n) / 7) / 2
    limits = best[:-1:2] * best[1::2] + np.arange(n // 2) % 2
    rows, ends = np.arange(n) // 2, np.arange(n + 1)

    def slope(x: np.ndarray) -> np.ndarray:
        return np.sinh(x) - np.diff(np.diff(x), prepend=0, append=0)

    def jacobian(x: np.ndarray, _: object = None) -> sparse.csc_array:
        return sparse.csc_array((x[np.arange(n) ^ 1], rows, ends))

    tilt = slope(best) + jacobian(best).T @ (1.0 - np.arange(n // 2) % 2)
    return ps.Problem(
        n=n, m=n // 2, ubg=limits, lbx=0, constraints=lambda x, p: x[::2] * x[1::2], jacobian=jacobian,
        objective=lambda x, p: np.cosh(x).sum() + np.diff(x) @ np.diff(x) / 2 - (1 + p[0]) * tilt @ x,
        gradient=lambda x, p: slope(x) - (1 + p[0]) * tilt), best


def large(chosen: list[str]) -> None:
    for n in map(int, chosen or (25_000, 50_000, 100_000)):
        problem, best = smoothing(n)
        solver, began = ps.Solver(problem, hessian="quasi-newton"), time.perf_counter()
        cold, middle, warm = solver.solve([0], x0=1), time.perf_counter(), solver.solve([0.01])
        print(f"n {n:7}  cold {cold.status} in {cold.stats['iterations']} iterations, {middle - began:.1f} s, x off by "
              f"{np.abs(cold.x - best).max():.0e}; warm {warm.status} in {warm.stats['iterations']}, "
              f"{time.perf_counter() - middle:.1f} s; peak memory "
              f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gradients, values, sequences, large)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](sys.argv[2:])
