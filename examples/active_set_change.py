"""Figure 4 of Kungurtsev and Diehl's paper: Algorithm 3.1 follows problem (7.1) until a bound takes over.

Saves active_set_change.png. Needs CasADi and matplotlib.
"""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

import psqp_fast as ps

FIRST, LAST = np.array([1.0, -4.0]), np.array([8.0, 1.0])


def main() -> None:
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    problem = ps.from_casadi({"x": x, "p": p, "f": p[0] * x[0] ** 3 + x[1] ** 2,
                              "g": ca.vertcat(x[1] - ca.exp(-x[0]), x[0] - p[1])}, lbg=0)
    iterates: list = []
    solver = ps.Solver(problem, "psqp", fallback=False, callback=iterates.append)
    first = solver.solve(FIRST, x0=[0.5, 0.6], lam_g0=[-1.2, 0])
    iterates.clear()
    last = solver.solve(LAST)
    print(last, "after", last.stats["iterations"], "iterations")

    reference, t = ps.Solver(problem), np.linspace(0, 1, 201)
    exact = [reference.solve(FIRST + each * (LAST - FIRST), x0=first.x).x[0] for each in t]
    figure, axes = plt.subplots(layout="constrained")
    axes.plot(t, exact, color="0.6", label="solution")
    axes.plot([0, *(each.t for each in iterates)], [first.x[0], *(each.x[0] for each in iterates)], "o",
              label="iterates of Algorithm 3.1")
    axes.set(xlabel="t", ylabel="$x_1$", title="Problem (7.1), p from (1, −4) to (8, 1)")
    axes.legend()
    figure.savefig("active_set_change.png")


if __name__ == "__main__":
    main()
