"""The Ipopt that CasADi would make in C++, where `replace_ipopt` cannot step in.

A QP solver or rootfinder that is only a shell around it is rebuilt around psqp_fast. Any other use is refused.
"""

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..._models.casadi.buffers import SYMBOLIC_WORK
from .numeric import Manner
from .oracle import nonzeros, shaped
from .solver import NlpSolver, new_solver

PLUGIN, SHELL = "ipopt", "nlpsol"  # the shell is a plugin of QP solvers and rootfinders, and its option names another
INNER = "nlpsol_options"


class Unreachable(RuntimeError):
    def __init__(self, place: str, remedy: str) -> None:
        super().__init__(f"replace_ipopt cannot reach {place}. {remedy} With rescue=True, the real Ipopt runs there.")
        self.place = place


def is_shell(plugin: Any, options: Any) -> bool:
    return _is(plugin, SHELL) and isinstance(options, Mapping) and _is(options.get(SHELL), PLUGIN)


def refuse_in_options(plugin: Any, options: Any, path: str = "") -> None:
    for key, value in options.items() if isinstance(options, Mapping) else ():
        if str(key).rpartition(".")[2] == SHELL and _is(value, PLUGIN):
            raise Unreachable(f"the Ipopt that {plugin!r} would run for its option '{path}{key}'",
                              f"Ask for 'ipopt' in place of {plugin!r}, give that option another plugin, or make this "
                              "solver outside replace_ipopt.")
        refuse_in_options(plugin, value, f"{path}{key}.")


def ipopt_in(function: ca.Function) -> ca.Function | None:
    parts = (function, *function.find_functions())
    return next((part for part in parts if part.class_name() == "IpoptInterface"), None)


def refuse_in_function(function: ca.Function) -> None:
    if (solver := ipopt_in(function)) is not None:
        raise Unreachable(f"the Ipopt in the saved solver {solver.name()!r}",
                          "Make it anew with nlpsol, or load it outside replace_ipopt.")


def qpsol(original: Callable[..., Any], name: str, qp: Any, options: Mapping[str, Any], manner: Manner) -> NlpSolver:
    return new_solver(name, qp, _split(options)[1], manner)


def conic(original: Callable[..., Any], name: str, patterns: Any, options: Mapping[str, Any],
          manner: Manner) -> ca.Function:
    outer, inner = _split(options)
    with SYMBOLIC_WORK:
        model = original(name, "qrqp", patterns, outer | {"print_header": False})  # checks them, and has the signature
        given = dict(zip(model.name_in(), model.mx_in(), strict=True))
        h, g, a = (ca.SX.sym(key, given[key].sparsity()) for key in "hga")
        x = ca.SX.sym("x", g.numel())
        qp = {"x": x, "p": ca.vertcat(*map(nonzeros, (h, g, a))), "f": ca.densify(ca.bilin(h, x, x) / 2 + ca.dot(g, x)),
              "g": ca.densify(a @ x)}
        solver = new_solver(name, qp, inner | {"calc_lam_p": False}, manner)
        found = solver(p=ca.vertcat(*(nonzeros(given[key]) for key in "hga")), lbg=given["lba"], ubg=given["uba"],
                       lam_g0=given["lam_a0"], **{key: given[key] for key in ("x0", "lbx", "ubx", "lam_x0")})
        return _like(model, list(given.values()), [found[key] for key in ("x", "f", "lam_g", "lam_x")])


def rootfinder(original: Callable[..., Any], name: str, equations: Any, options: Mapping[str, Any],
               manner: Manner) -> ca.Function:
    outer, inner = _split(options)
    unknown, residual = options.get("implicit_input", 0), options.get("implicit_output", 0)
    signs = np.array(options.get("constraints") or 0)
    with SYMBOLIC_WORK:
        model = original(name, "newton", equations, outer)  # checks them, and has the signature
        oracle, given = model.oracle(), model.mx_in()
        x, p = nonzeros(given[unknown]), ca.vertcat(ca.MX(0, 1), *map(nonzeros, given[:unknown] + given[unknown + 1:]))
        symbols = [ca.MX.sym(f"input{i}", each.nnz()) for i, each in enumerate(given)]
        g = oracle.call([shaped(symbol, each.sparsity()) for symbol, each in zip(symbols, given, strict=True)])
        nlp = {"x": symbols.pop(unknown), "p": ca.vertcat(ca.MX(0, 1), *symbols), "g": nonzeros(g[residual])}
        solver = new_solver(name, nlp, inner | {"calc_lam_p": False}, manner)
        root = solver(x0=x, p=p, lbg=0, ubg=0, lbx=np.where(signs > 0, 0, -np.inf),
                      ubx=np.where(signs < 0, 0, np.inf))["x"]
        root = shaped(root, given[unknown].sparsity())
        outputs = oracle.call([*given[:unknown], root, *given[unknown + 1:]])
        return _like(model, given, [*outputs[:residual], root, *outputs[residual + 1:]])


def _is(value: Any, name: str) -> bool:
    return isinstance(value, str) and value == name


def _split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The shell's own options, and those of the solver in it. Unlike that solver, a shell raises when it fails."""
    outer = {key: value for key, value in options.items() if key.partition(".")[0] not in (SHELL, INNER)}
    inner = {key.partition(".")[2]: value for key, value in options.items() if key.startswith(f"{INNER}.")}
    return outer, {"error_on_fail": outer.get("error_on_fail", True), **options.get(INNER, {}), **inner}


def _like(model: ca.Function, inputs: list[ca.MX], outputs: list[ca.MX]) -> ca.Function:
    return ca.Function(model.name(), inputs, outputs, model.name_in(), model.name_out(),
                       {"default_in": [model.default_in(i) for i in range(model.n_in())]})
