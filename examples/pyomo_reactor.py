"""Predictive control of a stirred tank in pyomo.dae. Only the import and the solver's name differ from Ipopt."""

import time

import pyomo.environ as pyo
from pyomo import dae

import psqp_fast.pyomo  # noqa: F401

m = pyo.ConcreteModel()
m.t = dae.ContinuousSet(bounds=(0, 4))
m.wanted = pyo.Param(initialize=0.5, mutable=True)
m.c = pyo.Var(m.t, bounds=(0, 1), initialize=0.8)  # concentration
m.T = pyo.Var(m.t, bounds=(300, 360), initialize=330)
m.coolant = pyo.Var(m.t, bounds=(285, 310), initialize=300)
m.dc, m.dT = dae.DerivativeVar(m.c), dae.DerivativeVar(m.T)
m.rate = pyo.Expression(m.t, rule=lambda m, t: 7.2e10 * pyo.exp(-8750 / m.T[t]) * m.c[t])
m.mass = pyo.Constraint(m.t, rule=lambda m, t: m.dc[t] == 1 - m.c[t] - m.rate[t])
m.heat = pyo.Constraint(m.t, rule=lambda m, t: m.dT[t] == 350 - m.T[t] + 209 * m.rate[t] + 2 * (m.coolant[t] - m.T[t]))

collocation = pyo.TransformationFactory("dae.collocation")
collocation.apply_to(m, nfe=40, ncp=3)
collocation.reduce_collocation_points(m, var=m.coolant, ncp=1, contset=m.t)
m.cost = pyo.Objective(expr=sum(100 * (m.c[t] - m.wanted) ** 2 + 0.001 * (m.coolant[t] - 300) ** 2 for t in m.t))

solver, next_sample = pyo.SolverFactory("psqp"), m.t.get_finite_elements()[1]
state = 0.85, 326.0
print("sample      c       T  coolant  iterations      ms")
for sample in range(20):
    m.c[0].fix(state[0])  # a fixed Var is a parameter, so this needs no new set-up
    m.T[0].fix(state[1])
    began = time.perf_counter()
    results = solver.solve(m)
    pyo.assert_optimal_termination(results)
    print(f"{sample:6d} {state[0]:6.3f} {state[1]:7.2f} {m.coolant[next_sample].value:8.2f} "
          f"{results.solver.iterations:11d} {1e3 * (time.perf_counter() - began):7.1f}")
    state = m.c[next_sample].value, m.T[next_sample].value

gain = solver.sensitivity(m.T[0])[m.coolant[next_sample]]
print(f"One kelvin more in the tank would change the coolant by {gain:.2f} K.")
