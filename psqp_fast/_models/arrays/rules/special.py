"""SciPy's special functions."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...._core.inputs import Vector
from ...compiler.formula import Mask, Poll
from ..tape import current, refuse
from ..traced import is_symbolic, wrap
from .basic import RULES, floats, held, real_boxes, rule, ufunc_rules, where

ROOT_TWO_PI = math.sqrt(2 * math.pi)


def _bessel(prime: str) -> Callable[..., Any]:
    return lambda sp, x, f, order: (getattr(sp, prime)(order, x, 1), getattr(sp, prime)(order, x, 2))


def _log_ndtr(sp: Any, x: Vector, f: Vector) -> Any:
    ratio = 2 / ROOT_TWO_PI / sp.erfcx(-x / math.sqrt(2))
    return ratio, -ratio * (x + ratio)


def _gamma_integral(sign: int, sp: Any, x: Vector, f: Vector, a: Vector) -> Any:
    density = sign * np.exp(sp.xlogy(a - 1, x) - x - sp.gammaln(a))
    return density, density * ((a - 1) / x - 1)


# For those that the graph cannot state to full accuracy: the first two derivatives by the last argument x, from
# scipy.special, x, the value f, and the arguments before x.
DERIVATIVES: dict[str, Callable[..., Any]] = {
    "gammaln": lambda sp, x, f: (sp.psi(x), sp.polygamma(1, x)),
    "gamma": lambda sp, x, f: (f * sp.psi(x), f * (sp.psi(x) ** 2 + sp.polygamma(1, x))),
    "psi": lambda sp, x, f: (sp.polygamma(1, x), sp.polygamma(2, x)),
    "polygamma": lambda sp, x, f, n: (sp.polygamma(n + 1, x), sp.polygamma(n + 2, x)),
    "erfc": lambda sp, x, f: (d := -2 / math.sqrt(math.pi) * np.exp(-x * x), -2 * x * d),
    "erfcx": lambda sp, x, f: (d := 2 * x * f - 2 / math.sqrt(math.pi), 2 * f + 2 * x * d),
    "log_ndtr": _log_ndtr,
    "ndtri": lambda sp, x, f: (d := ROOT_TWO_PI * np.exp(f * f / 2), f * d * d),
    "dawsn": lambda sp, x, f: (d := 1 - 2 * x * f, -2 * f - 2 * x * d),
    "exp1": lambda sp, x, f: (d := -np.exp(-x) / x, -d * (1 + 1 / x)),
    "expi": lambda sp, x, f: (d := np.exp(x) / x, d * (1 - 1 / x)),
    "gammainc": partial(_gamma_integral, 1),
    "gammaincc": partial(_gamma_integral, -1),
    **{name: _bessel(f"{name}p") for name in ("jv", "yv", "iv", "kv")},
}


class Special:
    """The node of one such function. It keeps no state, so it is its own derivatives and evaluator."""

    has_hessian = True

    def __init__(self, name: str, count: int) -> None:
        self._name = name
        last = np.array([count - 1], np.intc)
        self.jacobian_entries = np.zeros(1, np.intc), last
        self.hessian_entries = last, last

    def differentiate(self, moving: Mask, used: Mask) -> "Special":
        return self

    def evaluator(self, lanes: int) -> "Special":
        return self

    def values(self, arguments: Vector, poll: Poll) -> Vector:
        import scipy.special

        return getattr(scipy.special, self._name)(*arguments.T)[:, None]

    def derivatives(self, arguments: Vector, poll: Poll) -> tuple[Vector, Vector]:
        values = self.values(arguments, poll)
        return values, self._derivative(0, arguments, values)

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        return multipliers * self._derivative(1, arguments, self.values(arguments, poll))

    def _derivative(self, which: int, arguments: Vector, values: Vector) -> Vector:
        import scipy.special

        *fixed, x = arguments.T
        with np.errstate(all="ignore"):
            found = DERIVATIVES[self._name](scipy.special, x, values[:, 0], *fixed)[which]
        # Outside the domain the value is NaN, and ends the step unless a `where` drops it. Then so must its slope be.
        return np.where(np.isfinite(values[:, 0]), found, 0)[:, None]


def special(name: str, *arguments: Any) -> Any:
    if is_symbolic(arguments[:-1]):
        refuse(f"{name} is traced only in its last argument")
    columns = np.broadcast_arrays(*map(real_boxes, arguments))
    tape = current()
    node = tape.once(name, lambda: Special(name, len(arguments)))
    table = np.stack(columns, axis=-1).reshape(-1, len(columns))
    results = tape.results_of(node, table, 1) if is_symbolic(arguments[-1]) else node.values(table, None)
    return wrap(results.reshape(columns[0].shape)[()])


def expit(x: Any) -> Any:
    """Both sides of the test are the whole function, and neither overflows."""
    negative = x < 0
    small = np.exp(where(negative, x, -x))
    return where(negative, small, 1) / (1 + small)


def _ndtr(x: Any) -> Any:
    return special("erfc", x * -math.sqrt(0.5)) / 2


def _x_times(log: Any, x: Any) -> Any:
    return where((x == 0) & ~np.isfinite(log), 0, x * log)


def _relative_entropy(x: Any, y: Any) -> Any:
    return where((x < 0) | (y < 0), np.inf, _x_times(np.log(x / y), x))


def _log_beta(a: Any, b: Any) -> Any:
    return special("gammaln", a) + special("gammaln", b) - special("gammaln", a + b)


ufunc_rules({
    **{name: partial(special, name) for name in DERIVATIVES},
    **{f"{kind}{order}": partial(special, f"{kind}v", order) for kind in "jyik" for order in (0, 1)},
    "loggamma": partial(special, "gammaln"),
    "rgamma": lambda x: 1 / special("gamma", x),
    "betaln": _log_beta,
    "poch": lambda z, m: np.exp(special("gammaln", z + m) - special("gammaln", z)) + where(z > 0, 0, np.nan),
    "beta": lambda a, b: special("gamma", a) * special("gamma", b) / special("gamma", a + b),
    "ndtr": _ndtr,
    "erfcinv": lambda x: special("ndtri", x / 2) * -math.sqrt(0.5),
    "expit": expit,
    "log_expit": lambda x: -np.logaddexp(0, -x),
    "logit": lambda x: np.log(x / (1 - x)),
    "xlogy": lambda x, y: _x_times(np.log(y), x),
    "xlog1py": lambda x, y: _x_times(np.log1p(y), x),
    "entr": lambda x: where(x < 0, -np.inf, -_x_times(np.log(x), x)),
    "rel_entr": _relative_entropy,
    "kl_div": lambda x, y: _relative_entropy(x, y) - x + y,
    "huber": lambda delta, r: where(abs(r) <= delta, r * r / 2, delta * (abs(r) - delta / 2)),
    "pseudo_huber": lambda delta, r: r * r / (np.sqrt(1 + (r / delta) ** 2) + 1),
})
RULES["scipy.special.polygamma"] = partial(special, "polygamma")
RULES["scipy.special.softplus"] = lambda x: np.logaddexp(0, floats(x))
RULES["numpy.i0"] = partial(special, "iv", 0)


def _shift(a: Any, axis: Any) -> Any:
    """What to subtract so that no exponential overflows. It cancels, so it has no derivatives."""
    return held(np.max(a, axis, keepdims=True))


@rule("scipy.special.logsumexp")
def _log_sum_exp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    a, b = np.broadcast_arrays(floats(a), floats(1 if b is None else b))
    shift = _shift(a, axis)
    result = np.log(np.sum(b * np.exp(a - shift), axis, keepdims=True)) + shift
    return result if keepdims else np.squeeze(result, axis)[()]


@rule("scipy.special.softmax")
def _softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(floats(x) - _shift(floats(x), axis))
    return weights / np.sum(weights, axis, keepdims=True)


RULES["scipy.special.log_softmax"] = lambda x, axis=None: floats(x) - _log_sum_exp(x, axis, keepdims=True)
