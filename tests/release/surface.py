"""Describes what a program can rely on: public names, signatures, statuses, fields and the keys of `stats`.

Run against an installed release, it prints the JSON that `test_release.py` holds later versions to.
"""

import inspect
import json

import casadi as ca
import numpy as np

import psqp_fast as ps

NOT_CALLED = {"Path", "Sensitivity", "Status"}  # only the package makes these
OPERATORS = {"__call__", "__bool__", "__len__", "__iter__", "__getitem__"}


def signature(function):
    return [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(function).parameters.values()]


def members(thing):
    """The signature of each public method, and None for each other attribute."""
    names = [name for name in dir(thing) if not name.startswith("_") or name in OPERATORS]
    return {name: signature(method) if inspect.isfunction(method := getattr(type(thing), name, None)) else None
            for name in names}


def handed_out():
    """One of each kind of object that the package returns, and of each dict."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x[0] + x[1]}
    problem, seen = ps.from_casadi(nlp, ubg=1), []
    solver = ps.Solver(problem, callback=seen.append)
    result = solver.solve(0)
    sensitivity, path = solver.sensitivity(), solver.trace(1)
    nlpsol = ps.nlpsol("S", "psqp", nlp)
    answer = nlpsol(p=1)
    opti = ca.Opti()
    opti.minimize((opti.variable() - 1) ** 2)
    from_opti = ps.from_opti(opti)
    solution = from_opti.solve()
    roots = ps.euler_newton(lambda x, t: x - t, lambda x, t: np.eye(1), [0.0])
    objects = {"Problem": problem, "Solver": solver, "Result": result, "Iterate": seen[0], "Path": path,
               "Event": path.events[0], "Sensitivity": sensitivity, "check": problem.check_derivatives(0, 0),
               "nlpsol": nlpsol, "from_opti": from_opti, "from_opti.solve": solution, "euler_newton": roots,
               "branches": ps.branches(solver, 0.9)[0]}
    dicts = {"Result.stats": result.stats, "Path.stats": path.stats, "nlpsol()": answer, "nlpsol.stats": nlpsol.stats(),
             "from_opti.stats": solution.stats(), "minimize": ps.minimize(lambda x: x @ x, [1.0])}
    return objects, dicts


def surface():
    objects, dicts = handed_out()
    public = {name: getattr(ps, name) for name in dir(ps) if not name.startswith("_")}
    return {"names": {name: None if name in NOT_CALLED or inspect.ismodule(thing) else signature(thing)
                      for name, thing in public.items()},
            "statuses": {status.name: status.value for status in ps.Status},
            "options": {name: repr(value) for name, value in vars(ps.Solver(objects["Problem"])._options).items()},
            **{f"members of {name}": members(thing) for name, thing in objects.items()},
            **{f"keys of {name}": dict.fromkeys(keys) for name, keys in dicts.items()}}


if __name__ == "__main__":
    lines = (f"{json.dumps(part)}: {{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}"
                                                     for key, value in entries.items()) + "}"
             for part, entries in surface().items())
    print("{" + ",\n".join(lines) + "}")
