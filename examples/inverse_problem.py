"""Recovers the weights of an optimal controller from one of its trajectories, with gradients through the solver."""

import casadi as ca
import numpy as np
from scipy.optimize import minimize

import psqp_fast as ps

STEPS, DT = 30, 0.1

angle, speed, torque = ca.SX.sym("angle", STEPS + 1), ca.SX.sym("speed", STEPS + 1), ca.SX.sym("torque", STEPS)
log_weights = ca.SX.sym("log_weights", 2)
cost = ca.dot(ca.exp(log_weights), ca.vertcat(ca.sumsqr(angle), ca.sumsqr(speed))) + ca.sumsqr(torque)
dynamics = ca.vertcat(angle[0] - 1, speed[0], ca.diff(angle) - DT * speed[1:],
                      ca.diff(speed) - DT * (ca.sin(angle[:-1]) + torque))
limit = np.r_[np.full(2 * STEPS + 2, np.inf), np.full(STEPS, 2.0)]
nlp = {"x": ca.vertcat(angle, speed, torque), "p": log_weights, "f": cost, "g": dynamics}
solver = ps.Solver(ps.from_casadi(nlp, lbx=-limit, ubx=limit, lbg=0, ubg=0))
observed = solver.solve(np.log([8.0, 0.5])).x


def misfit(p):
    error = solver.solve(p).x - observed
    return error @ error / 2, solver.sensitivity().adjoint(error)


fit = minimize(misfit, [0, 0], jac=True, method="L-BFGS-B", bounds=[(-3, 3)] * 2, tol=1e-12)
print(f"weights {np.exp(fit.x).round(4)} after {fit.nfev} solves; the true ones are 8 and 0.5")
