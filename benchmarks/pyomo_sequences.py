"""Re-solves of two Pyomo models on SolverFactory("psqp") and on pounce, an Ipopt-like solver, timed around `solve`."""

import argparse
import sys
import time

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
from pyomo import dae

import psqp_fast.pyomo  # noqa: F401

from .workloads.power_flow import REFERENCE_BUS, read_grid

SAME_OBJECTIVE, SAME_X = 1e-6, 1e-4  # relative; an interior point stops about this far from an active bound


def reactor(elements=50):
    """NMPC of an exothermic stirred tank by Radau collocation, and a function that moves it to the next sample."""
    m = pyo.ConcreteModel("reactor")
    m.t = dae.ContinuousSet(bounds=(0, 5))
    m.measured = pyo.Param(["c", "T", "Tc"], initialize={"c": 0.85, "T": 326, "Tc": 300}, mutable=True)
    m.c, m.T = pyo.Var(m.t, bounds=(0, 1), initialize=0.8), pyo.Var(m.t, bounds=(300, 360), initialize=330)
    m.Tc, m.u = pyo.Var(m.t, initialize=300), pyo.Var(m.t, bounds=(285, 310), initialize=300)
    m.dc, m.dT, m.dTc = dae.DerivativeVar(m.c), dae.DerivativeVar(m.T), dae.DerivativeVar(m.Tc)
    m.rate = pyo.Expression(m.t, rule=lambda m, t: 7.2e10 * pyo.exp(-8750 / m.T[t]) * m.c[t])
    m.mass = pyo.Constraint(m.t, rule=lambda m, t: m.dc[t] == 1 - m.c[t] - m.rate[t])
    m.heat = pyo.Constraint(m.t, rule=lambda m, t:
                            m.dT[t] == 350 - m.T[t] + 209 * m.rate[t] + 2.09 * (m.Tc[t] - m.T[t]))
    m.jacket = pyo.Constraint(m.t, rule=lambda m, t: m.dTc[t] == 5 * (m.u[t] - m.Tc[t]))
    m.start = pyo.Constraint(["c", "T", "Tc"], rule=lambda m, name: m.component(name)[0] == m.measured[name])
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=elements, ncp=3)
    collocation.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)
    m.cost = pyo.Objective(expr=sum(100 * (m.c[t] - 0.5) ** 2 + 0.01 * (m.T[t] - 350) ** 2 + 0.001 * (m.u[t] - 300) ** 2
                                    for t in m.t))

    def advance(solved, rng):
        t = m.t.get_finite_elements()[1]
        return {name: solved.component(name)[t].value * (1 + 2e-4 * rng.standard_normal()) for name in m.measured}

    return m, m.measured, advance


def power_flow(case="case118_ieee"):
    """AC optimal power flow in polar form, whose load falls 0.3% a step with 0.2% noise per bus."""
    base, bus, gen, price, line = read_grid(case)
    number = {label: i for i, label in enumerate(bus[:, 0])}
    m, buses, units = pyo.ConcreteModel("power flow"), range(len(bus)), range(len(gen))
    m.demand = pyo.Param(buses, initialize=1.0, mutable=True)
    m.va = pyo.Var(buses, initialize=0)
    m.vm = pyo.Var(buses, bounds=lambda m, i: (bus[i, 12], bus[i, 11]), initialize=1)
    m.pg = pyo.Var(units, bounds=lambda m, k: (gen[k, 9] / base, gen[k, 8] / base), initialize=0)
    m.qg = pyo.Var(units, bounds=lambda m, k: (gen[k, 4] / base, gen[k, 3] / base), initialize=0)
    m.limits = pyo.ConstraintList()
    active = [-bus[i, 4] / base * m.vm[i] ** 2 for i in buses]
    reactive = [bus[i, 5] / base * m.vm[i] ** 2 for i in buses]
    for k in units:
        active[number[gen[k, 0]]] += m.pg[k]
        reactive[number[gen[k, 0]]] += m.qg[k]
    for row in line:
        i, j, series = number[row[0]], number[row[1]], 1 / (row[2] + 1j * row[3])
        tap, shunt = (row[8] or 1) * np.exp(1j * np.radians(row[9])), series + 0.5j * row[4]
        for a, b, own, mutual in (i, j, shunt / abs(tap) ** 2, -series / tap.conj()), (j, i, shunt, -series / tap):
            cos, sin, cross = pyo.cos(m.va[a] - m.va[b]), pyo.sin(m.va[a] - m.va[b]), m.vm[a] * m.vm[b]
            p = own.real * m.vm[a] ** 2 + cross * (mutual.real * cos + mutual.imag * sin)
            q = -own.imag * m.vm[a] ** 2 + cross * (mutual.real * sin - mutual.imag * cos)
            active[a], reactive[a] = active[a] - p, reactive[a] - q
            if row[5] > 0:
                m.limits.add(p**2 + q**2 <= (row[5] / base) ** 2)
        m.limits.add((np.radians(row[11]), m.va[i] - m.va[j], np.radians(row[12])))
    m.real = pyo.Constraint(buses, rule=lambda m, i: active[i] == bus[i, 2] / base * m.demand[i])
    m.imaginary = pyo.Constraint(buses, rule=lambda m, i: reactive[i] == bus[i, 3] / base * m.demand[i])
    m.cost = pyo.Objective(expr=sum(price[k, 4] * (base * m.pg[k]) ** 2 + price[k, 5] * base * m.pg[k] + price[k, 6]
                                    for k in units))
    m.va[int(np.argmax(bus[:, 1] == REFERENCE_BUS))].fix(0)

    def advance(solved, rng):
        level = np.mean([solved.demand[i].value for i in buses]) - 0.003
        return {i: level + 0.002 * rng.standard_normal() for i in buses}

    return m, m.demand, advance


MODELS = {"reactor": reactor, "power_flow": power_flow}


def compare(build, steps):
    """Each solver's seconds per solve on its own copy of the model, and the largest differences in f and x."""
    copies = {name: (pyo.SolverFactory(name), *build()) for name in ("psqp", "pounce")}
    (_, ours, _, advance), theirs = copies["psqp"], copies["pounce"][1]
    seconds, gaps, rng = {name: [] for name in copies}, np.zeros(2), np.random.default_rng(0)
    for _ in range(steps + 1):
        for name, (solver, model, _, _) in copies.items():
            began = time.perf_counter()
            results = solver.solve(model)
            seconds[name].append(time.perf_counter() - began)
            pyo.assert_optimal_termination(results)
        f = [pyo.value(model.cost) for model in (ours, theirs)]
        x = np.array([[v.value for v in model.component_data_objects(pyo.Var)] for model in (ours, theirs)])
        gaps = np.maximum(gaps, [abs(f[0] - f[1]) / max(1, abs(f[1])), abs(x[0] - x[1]).max() / abs(x[1]).max()])
        values = advance(ours, rng)
        for _, _, parameter, _ in copies.values():
            parameter.store_values(values)
    return seconds, gaps, x.shape[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS), help=f"any of {', '.join(MODELS)}")
    parser.add_argument("--steps", type=int, default=20)
    args, agree = parser.parse_args(), True
    for name in args.models:
        seconds, gaps, n = compare(MODELS[name], args.steps)
        print(f"{name}: {n} variables; the answers differ by {gaps[0]:.1e} in f and {gaps[1]:.1e} in x")
        for solver, (first, *rest) in seconds.items():
            print(f"  {solver:<7} first {1e3 * first:7.1f} ms, then mean {1e3 * np.mean(rest):7.2f}, "
                  f"median {1e3 * np.median(rest):7.2f}, slowest {1e3 * max(rest):7.2f}")
        print(f"  {sum(seconds['pounce'][1:]) / sum(seconds['psqp'][1:]):.1f}x on the re-solves")
        agree &= bool(gaps[0] <= SAME_OBJECTIVE and gaps[1] <= SAME_X)
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
