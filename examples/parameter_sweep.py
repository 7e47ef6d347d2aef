"""A sweep with `solve_many`: the shape of a rope over a boulder, for each position of its free end.

Where the end is out of reach the problem is infeasible, and the other points are solved all the same.
Saves parameter_sweep.png. Needs CasADi and matplotlib.
"""

import time
from collections import Counter

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

import psqp_fast as ps

LINKS, LENGTH = 30, 3.0
ACROSS, UP = np.linspace(1.6, 2.8, 13), np.linspace(0, 1.2, 13)


def ground(across: ca.SX) -> ca.SX:
    return -0.6 + 0.45 * ca.exp(-6 * (across - 1) ** 2)


def build() -> ps.Problem:
    """The rope runs from the origin to p and has least potential energy. Its links are slack or taut."""
    joints, end = ca.SX.sym("joints", 2, LINKS - 1), ca.SX.sym("end", 2)
    links = ca.diff(ca.horzcat(ca.DM.zeros(2), joints, end), 1, 1)
    slack, clearance = 1 - ca.sum1(links**2) * (LINKS / LENGTH) ** 2, joints[1, :] - ground(joints[0, :])
    return ps.from_casadi({"x": ca.vec(joints), "p": end, "f": ca.sum2(joints[1, :]) / LINKS,
                           "g": ca.horzcat(slack, clearance).T}, lbg=0)


def plot(ends: np.ndarray, results: list[ps.Result]) -> None:
    figure, axes = plt.subplots(figsize=(8, 4.4), layout="constrained")
    solved = np.array([result.success for result in results])
    tension = [-result.lam_g[LINKS - 1] * 2 * LINKS / LENGTH for result in results if result.success]
    dots = axes.scatter(*ends[solved].T, c=tension, s=70, marker="s", norm="log")
    figure.colorbar(dots, label="pull at the free end, in weights of the rope")
    axes.plot(*ends[~solved].T, "x", color="0.6", markersize=4, label="out of reach")
    for k in np.flatnonzero(solved)[::29]:
        axes.plot(*np.vstack([[0, 0], results[k].x.reshape(-1, 2), ends[k]]).T, color="tab:red", linewidth=1)
    across = np.linspace(0, 3, 200)
    axes.fill_between(across, -0.7, ground(ca.DM(across)).full().ravel(), color="0.8")
    axes.set(aspect="equal", xlim=(0, 3), ylim=(-0.7, 1.3))
    axes.legend(loc="upper left", frameon=False)
    figure.savefig("parameter_sweep.png", dpi=120)


if __name__ == "__main__":
    problem, ends = build(), np.array([(across, up) for across in ACROSS for up in UP])
    straight = np.linspace([0, 0], ends.mean(axis=0), LINKS + 1)[1:-1].ravel()
    began = time.perf_counter()
    results = ps.solve_many(problem, ends, x0=straight, workers=2)
    counts = ", ".join(f"{count} {status}" for status, count in Counter(r.status for r in results).most_common())
    print(f"{len(results)} problems in {time.perf_counter() - began:.2f} s: {counts}.")
    plot(ends, results)
    print("Saved parameter_sweep.png.")
