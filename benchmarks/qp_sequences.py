"""Sequences of convex QPs by `from_qp`, beside the QP solvers: pip install osqp piqp proxsuite daqp.

Every solver keeps its workspace, and starts warm if it can. The time is the CPU time of a step, Python included, in the
best of three rounds. The peers get a tolerance of 1e-6, and psqp_fast its default of 1e-8. An MPC comes in two forms:
with its states as variables, and condensed to its inputs.
"""

import argparse
from collections.abc import Callable
from time import process_time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import psqp_fast as ps

STEPS = 40
ROUNDS = 3
TOL = 1e-6
LARGEST_DENSE = 600  # variables of a sparse QP that the dense solvers still get

Step = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Sequence(NamedTuple):
    """min x'Px / 2 + q'x subject to Ax = b and lower <= x <= upper, for each (q, b) of `steps`."""

    form: str
    P: sp.csc_matrix
    A: sp.csc_matrix
    lower: np.ndarray
    upper: np.ndarray
    steps: list[tuple[np.ndarray, np.ndarray]]

    @property
    def is_dense(self) -> bool:
        return 2 * self.P.nnz > len(self.lower) ** 2


def platoon(cars: int, horizon: int) -> list[Sequence]:
    """Cars with bounded accelerations close their gaps, in closed loop. A gust hits them at every eighth step."""
    dt = 0.25
    gaps = np.eye(cars, k=-1) - np.eye(cars)
    drift = np.block([[np.eye(cars), dt * gaps], [np.zeros((cars, cars)), 0.98 * np.eye(cars)]])
    push = np.vstack([dt**2 / 2 * gaps, dt * np.eye(cars)])
    inputs = cars * horizon
    on_inputs = sp.kron(sp.eye(horizon), push)
    on_states = sp.eye(2 * inputs) - sp.kron(sp.eye(horizon, k=-1), drift)
    from_start = np.vstack([drift, np.zeros((2 * inputs - 2 * cars, 2 * cars))])
    response, coasting = np.hsplit(np.linalg.solve(on_states.toarray(), np.hstack([on_inputs.toarray(), from_start])),
                                   [inputs])
    limit = np.ones(inputs)
    condensed = Sequence("condensed", sp.csc_matrix(response.T @ response + 0.2 * np.eye(inputs)),
                         sp.csc_matrix((0, inputs)), -limit, limit, [])
    limit = np.append(limit, np.full(2 * inputs, np.inf))
    sparse = Sequence("sparse", sp.diags(np.repeat([0.2, 1], [inputs, 2 * inputs]), format="csc"),
                      sp.hstack([-on_inputs, on_states], format="csc"), -limit, limit, [])
    control = by_psqp(sparse)
    rng = np.random.default_rng(0)
    state = np.zeros(2 * cars)
    for step in range(STEPS + 1):
        state += rng.normal(0, 0.03 if step % 8 else 1, 2 * cars)
        sparse.steps.append((np.zeros(3 * inputs), from_start @ state))
        condensed.steps.append((response.T @ (coasting @ state), np.zeros(0)))
        state = drift @ state + push @ control(*sparse.steps[-1])[:cars]
    return [sparse, condensed]


def portfolio(assets: int) -> list[Sequence]:
    """Long only, with a sample covariance and forecasts that wander."""
    rng = np.random.default_rng(0)
    history = rng.normal(size=(3 * assets, assets)) + rng.normal(size=(3 * assets, 1)) * rng.random(assets)
    forecasts = rng.normal(0, 0.05, assets) + rng.normal(0, 0.005, (STEPS + 1, assets)).cumsum(axis=0)
    return [Sequence("dense", sp.csc_matrix(np.cov(history.T)), sp.csc_matrix(np.ones((1, assets))), np.zeros(assets),
                     np.full(assets, 0.1), [(-forecast, np.ones(1)) for forecast in forecasts])]


SEQUENCES: dict[str, Callable[[], list[Sequence]]] = {
    "platoon2": lambda: platoon(2, 10), "platoon5": lambda: platoon(5, 30), "platoon10": lambda: platoon(10, 60),
    "portfolio": lambda: portfolio(250)}


def by_psqp(qp: Sequence) -> Step:
    solver = ps.Solver(ps.from_qp(qp.P, qp.A, lbx=qp.lower, ubx=qp.upper))
    if qp.A.shape[0]:
        return lambda q, b: solver.solve(q, lbg=b, ubg=b).x
    return lambda q, _: solver.solve(q).x


def by_osqp(qp: Sequence) -> Step:
    import osqp

    bounded = np.flatnonzero(np.isfinite(qp.upper))
    rows = sp.vstack([qp.A, sp.eye(len(qp.upper), format="csr")[bounded]], format="csc")
    q, b = qp.steps[0]
    lower, upper = (np.append(b, side[bounded]) for side in (qp.lower, qp.upper))
    peer = osqp.OSQP()
    peer.setup(sp.triu(qp.P, format="csc"), q, rows, lower, upper, eps_abs=TOL, eps_rel=TOL, verbose=False)

    def step(q: np.ndarray, b: np.ndarray) -> np.ndarray:
        lower[:len(b)] = upper[:len(b)] = b
        peer.update(q=q, l=lower, u=upper)
        return peer.solve(raise_error=False).x

    return step


def by_piqp(qp: Sequence) -> Step:
    import piqp

    peer = piqp.DenseSolver() if qp.is_dense else piqp.SparseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(peer.settings, name, TOL)
    P, A = (qp.P.toarray("F"), qp.A.toarray("F")) if qp.is_dense else (qp.P, qp.A)
    q, b = qp.steps[0]
    peer.setup(P, q, A, b, x_l=qp.lower, x_u=qp.upper)

    def step(q: np.ndarray, b: np.ndarray) -> np.ndarray:
        peer.update(c=q, b=b)
        peer.solve()
        return peer.result.x

    return step


def by_proxqp(qp: Sequence) -> Step:
    from proxsuite import proxqp

    q, b = qp.steps[0]
    peer = proxqp.dense.QP(len(q), len(b), 0, True)
    peer.settings.eps_abs = TOL
    peer.init(qp.P.toarray(), q, qp.A.toarray(), b, None, None, None, qp.lower, qp.upper)

    def step(q: np.ndarray, b: np.ndarray) -> np.ndarray:
        peer.update(g=q, b=b if b.size else None)
        peer.solve()
        peer.settings.initial_guess = proxqp.InitialGuess.WARM_START_WITH_PREVIOUS_RESULT
        return peer.results.x

    return step


def by_daqp(qp: Sequence) -> Step:
    import daqp

    q, b = qp.steps[0]
    lower, upper = (np.append(side.clip(-1e30, 1e30), b) for side in (qp.lower, qp.upper))
    kinds = np.repeat(np.intc([0, 5]), [len(q), len(b)])  # 5 marks an equality
    peer = daqp.Model()
    peer.setup(qp.P.toarray(), q, qp.A.toarray("C"), upper, lower, kinds)

    def step(q: np.ndarray, b: np.ndarray) -> np.ndarray:
        if b.size and (upper[len(q):] != b).any():
            lower[len(q):] = upper[len(q):] = b
            peer.update(f=q, bupper=upper, blower=lower)
        else:
            peer.update(f=q)
        return peer.solve()[0]

    return step


PEERS = {"OSQP": by_osqp, "PIQP": by_piqp, "ProxQP": by_proxqp, "DAQP": by_daqp}
DENSE_PEERS = "ProxQP", "DAQP"


def run(qp: Sequence, set_up: Callable[[Sequence], Step]) -> tuple[float, np.ndarray]:
    """The seconds of a step, and the solutions."""
    step = set_up(qp)
    rounds = []
    for _ in range(ROUNDS):
        step(*qp.steps[0])
        began = process_time()
        solutions = [step(q, b).copy() for q, b in qp.steps[1:]]
        rounds.append((process_time() - began) / len(solutions))
    return min(rounds), np.array(solutions)


def compare(name: str, qp: Sequence) -> None:
    ours, solutions = run(qp, by_psqp)
    print(f"{name}, {qp.form}, {len(qp.lower)} variables: {1e3 * ours:.3f} ms a step")
    for peer, set_up in PEERS.items():
        if peer in DENSE_PEERS and not qp.is_dense and len(qp.lower) > LARGEST_DENSE:
            continue
        try:
            theirs, answers = run(qp, set_up)
        except ImportError:
            print(f"  {peer:8}is not installed")
        else:
            print(f"  {peer:8}takes {theirs / ours:6.2f} times as long; x differs by "
                  f"{np.abs(answers - solutions).max():.0e}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequences", nargs="*", default=list(SEQUENCES), help=", ".join(SEQUENCES))
    for name in parser.parse_args().sequences:
        if name not in SEQUENCES:
            parser.error(f"there is no sequence {name!r}")
        for qp in SEQUENCES[name]():
            compare(name, qp)


if __name__ == "__main__":
    main()
