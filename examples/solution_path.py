"""The efficient frontier of a portfolio as one path: which assets are held as the appetite for risk grows."""

import casadi as ca
import numpy as np

import psqp_fast as ps

returns = np.array([0.02, 0.04, 0.06, 0.09, 0.12])
volatility = np.array([0.03, 0.07, 0.12, 0.20, 0.32])
covariance = np.outer(volatility, volatility) * (0.3 + 0.7 * np.eye(5))

shares, appetite = ca.SX.sym("shares", 5), ca.SX.sym("appetite")
risk = ca.sqrt(ca.bilin(covariance, shares))
nlp = {"x": shares, "p": appetite, "f": risk - appetite * ca.dot(returns, shares), "g": ca.sum1(shares)}
solver = ps.Solver(ps.from_casadi(nlp, lbx=0, ubx=0.6, lbg=1, ubg=1))
solver.solve(0, x0=0.2)

path = solver.trace(4)
print(path.message)
for event in path.events:
    print(event)
print("At an appetite of 1.5:", path(1.5 / 4).round(4))
path.plot().savefig("solution_path.png")
