"""The problem behind a solver: as the user wrote it, as CasADi would offer it, and in the forms that get solved."""

import contextlib
import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca

from ..._models.casadi.buffers import SYMBOLIC_WORK
from ..._models.casadi.functions import CasadiFunctions
from ..._models.casadi.nlp import as_function
from ..._models.casadi.serialized import has_own_derivatives
from ..._models.casadi.small_nodes import expanded_if_quicker
from ..._models.compiler.reuse import RECENT
from .affine import Indices, linear_rows
from .simple_bounds import SimpleBounds, find_simple_bounds, simple_bounds_among

MATRICES = ca.SX, ca.MX, ca.DM
GAMMA = {"gamma": ["f", "g"]}
RECIPES: dict[str, tuple[list[str], list[str]]] = {  # the functions that CasADi makes for Ipopt
    "nlp_f": (["x", "p"], ["f"]),
    "nlp_g": (["x", "p"], ["g"]),
    "nlp_grad": (["x", "p", "lam:f", "lam:g"], ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (["x", "p"], ["f", "grad:f:x"]),
    "nlp_hess_l": (["x", "p", "lam:f", "lam:g"], ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (["x", "p"], ["g", "jac:g:x"])}


class Fold(NamedTuple):
    """Asks that rows which are linear in one variable become bounds."""

    spared: tuple[int, ...] = ()  # these stay rows


def expressions_of(function: ca.Function) -> dict[str, Any]:
    """x, p, f and g. At its own symbols, an SX or MX function hands out its expressions without copying them."""
    symbols = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
    return dict(zip("xpfg", [*symbols, *function.call(symbols, function.is_a("MXFunction"), False)], strict=True))


def nonzeros(matrix: Any) -> Any:
    """As a dense column."""
    if matrix.is_dense():
        return ca.reshape(matrix, matrix.numel(), 1)
    return ca.vec(matrix.nz[:]) if matrix.nnz() else type(matrix)(0, 1)


def shaped(column: Any, sparsity: ca.Sparsity) -> Any:
    """The inverse of `nonzeros`."""
    return type(column)(sparsity, column) if sparsity.nnz() else type(column)(sparsity)


class Oracle:
    """Takes all that `casadi.nlpsol` takes for a problem. With `strict`, only that.

    `model` maps dense (x, p) to (f, g), and has one idle variable if the problem has none.
    """

    def __init__(self, nlp: Any, strict: bool = False) -> None:
        nlp = _loaded(nlp)
        self.library = nlp if isinstance(nlp, ca.Function) and nlp.class_name().endswith("External") else None
        if isinstance(nlp, ca.Function) and (nlp.n_in(), nlp.n_out()) == (2, 2) and not nlp.has_free():
            nlp = expressions_of(nlp)
        if isinstance(nlp, Mapping):  # a structure of casadi.tools stands for its vector
            nlp = {key: getattr(value, "cat", value) for key, value in nlp.items()}
            if strict:
                _require_as_casadi_does(nlp)
        self.model = as_function(_densified(nlp))
        self.x, self.p = _pattern(nlp.get("x"), self.model.nnz_in(0)), _pattern(nlp.get("p"), self.model.nnz_in(1))
        g, m = nlp.get("g"), self.model.nnz_out(1)
        self.g = ca.Sparsity.dense(*g.size()) if m and isinstance(g, MATRICES) else ca.Sparsity.dense(m, 1)
        self._forms: dict[tuple[float, Fold | None, bool], tuple[CasadiFunctions, SimpleBounds | None]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Oracle, (self.function,)

    @cached_property
    def function(self) -> ca.Function:
        """From (x, p) to (f, g), under these names and in the user's shapes."""
        if self.library is not None:
            return self.library
        with SYMBOLIC_WORK:
            kind: Any = ca.SX if self.model.is_a("SXFunction") else ca.MX
            x, p = kind.sym("x", self.x), kind.sym("p", self.p)
            inputs = [shaped(nonzeros(symbol), self.model.sparsity_in(i)) if symbol.nnz() else 0
                      for i, symbol in enumerate((x, p))]
            f, g = self.model.call(inputs, kind is ca.MX, False)
            return ca.Function("nlp", [x, p], [f, shaped(g, self.g)], ["x", "p"], ["f", "g"])

    @cached_property
    def _readable(self) -> ca.Function:
        return expanded_if_quicker(self.model)

    def derived(self, name: str, options: Mapping[str, Any] | None = None) -> ca.Function:
        """One of `RECIPES`, made with what these options of `casadi.nlpsol` have for it."""
        options, (inputs, outputs) = options or {}, RECIPES[name]
        own = options.get("common_options", {}) | options.get("specific_options", {}).get(name, {})
        with SYMBOLIC_WORK:
            return self.function.factory(name, inputs, outputs, GAMMA if "lam:g" in inputs else {}, own)

    def expanded(self) -> "Oracle":
        """As under the option "expand", which drops assertions and custom derivatives. Without such, it is this one."""
        with SYMBOLIC_WORK:
            parts = [self.model, *self.model.find_functions()] if self.model.is_a("MXFunction") else []
            if any(has_own_derivatives(part) or (part.is_a("MXFunction") and ca.OP_ASSERTION in map(
                    part.instruction_id, range(part.n_instructions()))) for part in parts):
                with contextlib.suppress(RuntimeError):
                    return Oracle(self.function.expand())
        return self

    def form(self, sense: float, fold: Fold | None,
             optional_hessian: bool) -> tuple[CasadiFunctions, SimpleBounds | None]:
        """The problem of minimizing sense * f, compiled once. With `fold`, its simple rows have become bounds."""
        with SYMBOLIC_WORK:
            if (key := (sense, fold, optional_hessian)) not in self._forms:
                model, rows, bounds = self._folded(fold)
                if fold and bounds is None:
                    return self.form(sense, None, optional_hessian)
                if sense < 0:
                    nlp = expressions_of(model)
                    model = as_function(nlp | {"f": sense * nlp["f"]})
                self._forms[key] = CasadiFunctions(model, optional_hessian, make=RECENT, rows=rows), bounds
            functions, bounds = self._forms[key]
            return functions, copy.copy(bounds)

    def _folded(self, fold: Fold | None) -> tuple[ca.Function, Indices | None, SimpleBounds | None]:
        """A model, those of its rows that stay (None for all), and the bounds that the others have become."""
        model = self._readable
        if fold is None:
            return model, None, None
        if (linear := linear_rows(model)) is not None:
            bounds = simple_bounds_among(model, linear, fold.spared)
            return model, None if bounds is None else bounds.kept, bounds
        nlp = expressions_of(model)
        bounds, kept = find_simple_bounds(nlp["x"], nlp["p"], nlp["g"], fold.spared)
        return model if bounds is None else as_function(nlp | {"g": kept}), None, bounds


def _pattern(symbols: Any, size: int) -> ca.Sparsity:
    return symbols.sparsity() if isinstance(symbols, MATRICES) else ca.Sparsity.dense(size, min(size, 1))


def _loaded(nlp: Any) -> Any:
    """A dict or Function for the other ways to state a problem: compiled code, and an .nl file."""
    if isinstance(nlp, str) and nlp.endswith(".c"):
        nlp = ca.Importer(nlp, "shell")
    if isinstance(nlp, str | ca.Importer):
        return ca.external("nlp", nlp)
    if isinstance(nlp, ca.NlpBuilder):
        return {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)}
    return nlp


def _densified(nlp: Any) -> Any:
    """The problem with a sparse p given by its nonzeros, and with a variable if it has none."""
    if not isinstance(nlp, dict):
        return nlp
    x, p = nlp.get("x"), nlp.get("p")
    if isinstance(x, ca.SX | ca.MX) and x.is_empty():
        nlp = nlp | {"x": type(x).sym("idle")}
    if isinstance(p, ca.SX) and not p.is_dense():
        return nlp | {"p": nonzeros(p)}
    if isinstance(p, ca.MX) and not p.is_dense() and p.is_valid_input():
        dense = ca.MX.sym("p", p.nnz())
        f, g = ca.substitute([ca.MX(ca.vertcat(nlp.get(key, []))) for key in "fg"], [p], [shaped(dense, p.sparsity())])
        return nlp | {"p": dense, "f": f, "g": g}
    return nlp


def _require_as_casadi_does(nlp: dict[str, Any]) -> None:
    for key in "xgf":
        value = nlp.get(key)
        if isinstance(value, ca.SX | ca.MX) and value.numel() and not (value.is_dense() and value.is_vector()):
            raise ValueError(f"nlp[{key!r}] must be a dense vector, but is {value.dim(True)}")
