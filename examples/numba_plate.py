"""A large sparse model in Numba, with no CasADi: heat a plate so that a warm spot moves along a circle.

    minimize    1/2 |y - target(p)|² + EFFORT/2 |u|²
    subject to  -Δy + y³ = u on the unit square,  y = 0 on its edge,  0 <= u <= POWER

x holds the temperatures y and then the heating u, on a grid of SIDE by SIDE points. p is the centre of the spot.
"""

import time

import numpy as np
from numba import njit
from scipy import sparse

import psqp_fast as ps

SIDE, EFFORT, POWER = 60, 1e-5, 60.0
CELLS, H = SIDE**2, 1 / (SIDE + 1)

line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
# The linear part of the constraints, times H². The term y³ only adds to its diagonal, so it is also their pattern.
linear = sparse.hstack([sparse.kronsum(line, line), -H**2 * sparse.eye_array(CELLS)], format="csc")
linear.sum_duplicates()
INDPTR, ROWS, VALUES = linear.indptr, linear.indices, linear.data


@njit
def target(cell, p):
    return np.exp(-30 * ((H * (cell // SIDE + 1) - p[0]) ** 2 + (H * (cell % SIDE + 1) - p[1]) ** 2))


@njit
def objective(x, p):
    total = 0.0
    for cell in range(CELLS):
        total += (x[cell] - target(cell, p)) ** 2 + EFFORT * x[CELLS + cell] ** 2
    return total / 2


@njit
def gradient(x, p, out):
    for cell in range(CELLS):
        out[cell] = x[cell] - target(cell, p)
        out[CELLS + cell] = EFFORT * x[CELLS + cell]


@njit
def constraints(x, p, out):
    for column in range(2 * CELLS):
        for k in range(INDPTR[column], INDPTR[column + 1]):
            out[ROWS[k]] += VALUES[k] * x[column]
    for cell in range(CELLS):
        out[cell] += H**2 * x[cell] ** 3


@njit
def jacobian(x, p, out):
    for column in range(2 * CELLS):
        for k in range(INDPTR[column], INDPTR[column + 1]):
            out[k] = VALUES[k] + (3 * H**2 * x[column] ** 2 if ROWS[k] == column else 0.0)


@njit
def hessian(x, p, lam_g, out):
    for cell in range(CELLS):
        out[cell] = 1 + 6 * H**2 * x[cell] * lam_g[cell]
        out[CELLS + cell] = EFFORT


def main() -> None:
    problem = ps.Problem(
        n=2 * CELLS, m=CELLS, n_p=2, objective=objective, gradient=gradient, constraints=constraints,
        jacobian=jacobian, jac_sparsity=linear,
        hessian=hessian, hess_sparsity=sparse.eye_array(2 * CELLS, format="csc"),
        lbx=np.repeat([-np.inf, 0], CELLS), ubx=np.repeat([np.inf, POWER], CELLS), lbg=0, ubg=0)
    solver = ps.Solver(problem)
    print(f"{problem.n} variables, {problem.m} constraints")
    print("angle  objective  heaters at full power  iterations      ms")
    for angle in np.linspace(0, 0.2, 6):
        began = time.perf_counter()
        result = solver.solve(0.5 + 0.2 * np.array([np.cos(angle), np.sin(angle)]))
        milliseconds = 1e3 * (time.perf_counter() - began)
        if not result.success:
            raise SystemExit(result.message)
        print(f"{angle:5.2f} {result.f:10.5f} {np.sum(result.lam_x > 0):22d} {result.stats['iterations']:11d} "
              f"{milliseconds:7.1f}")


if __name__ == "__main__":
    main()
