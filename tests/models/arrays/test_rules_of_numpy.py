"""Each way of writing array code gives NumPy's values, and derivatives that agree with differences."""

import cmath
import math
from functools import cache, partial, reduce
from math import log
from typing import NamedTuple

import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate as si
import scipy.linalg as sl
import scipy.optimize
import scipy.signal
import scipy.sparse as sparse
import scipy.special as sp
import scipy.stats
from numpy import array, zeros
from scipy.spatial.distance import cdist, pdist

import psqp_fast as ps

A = np.cos(np.arange(36.0) ** 2).reshape(6, 6) + 3 * np.eye(6)
B = np.sin(np.arange(24.0)).reshape(2, 3, 4)
GRID = np.array([-0.5, 0, 0.2, 0.45, 0.7, 0.8, 1.5])
TABLE = np.cos(3 * GRID)
S = sparse.csr_array(np.triu(A))
BUFFER = np.zeros(6)


def spd(x):
    return A @ A.T + np.outer(x, x)


def written(x):
    r = zeros((2, 6))
    view = r[1]
    view += x
    r[0, ::2] = x[:3] * x[3:]
    r[0, 1] = math.sin(x[0])
    r *= r
    copy = A.copy()
    copy[0, 0] = x[1]
    np.multiply(x, x, out=BUFFER)
    np.fill_diagonal(copy[1:], x[:5])
    return r.ravel(), copy @ BUFFER


def masked(x):
    y = np.zeros_like(x)
    y[x > 0.5] = np.log(x[x > 0.5] - 0.5) * x[x > 0.5]
    y[x <= 0.3] += 2
    big = x[abs(x) > 0.2]
    return y, big.sum(), np.mean(big**2), np.var(big), len(big), max(big), sum(big * x[abs(x) > 0.2])


def branches(x):
    if x[0] > 0.5 and x[1] < 0.6:
        y = x[2] ** 3
    elif not 0.3 < x[3] < 0.7:
        y = np.sqrt(abs(x[3] - 0.5) - 0.2)
    else:
        y = 1
    for entry in x[4:]:
        y = y * entry if entry > 0.4 else y + entry
    return y


def caught(x):
    try:
        return log(x[0] - 0.5) * x[1]
    except ValueError:
        return x[2] ** 2


def factored(x):
    try:
        return np.linalg.cholesky([[1, x[0]], [x[0], x[1]]]).sum()
    except np.linalg.LinAlgError:
        return 1e3 + x[0]


def scattered(x):
    total = np.zeros(3)
    np.add.at(total, [0, 2, 0, 1, 2, 2], x * x)
    return total, np.bincount([1, 1, 0, 3, 3, 0], x**3)


def overwritten(x):
    y = x * x
    y[np.argmax(x)] = 0
    return y


def imported_inside(x):
    import math as inner

    from numpy import ones
    y = ones(2)
    y[0] = inner.exp(x[0])
    return y


def from_integers(x):
    total = np.arange(6) * 0.5
    total += x**2
    return total


@cache
def cached(a):
    return math.cos(a)


class Base:
    weights = np.arange(6.0)

    def __init__(self):
        self.work = np.zeros(6)

    def cost(self, x):
        self.work[:] = np.asarray(x, dtype=float) * self.weights
        return float(self.work @ self.work)


class Derived(Base):
    @property
    def scale(self):
        return math.pi

    @staticmethod
    def bend(value):
        return math.tanh(value / 50)

    def __call__(self, x):
        if not isinstance(x, np.ndarray) or not isinstance(x[0], float) or type(x) is not np.ndarray:
            raise TypeError("not an array")
        return self.scale * self.bend(super().cost(x))


class Pair:
    __slots__ = ("a", "b")

    def __init__(self, a, b):
        self.a, self.b = a, b

    def __mul__(self, other):
        return Pair(math.hypot(self.a, other.b), self.b * other.a)


class Place(NamedTuple):
    east: float
    north: float

    def radius(self):
        return math.hypot(self.east, self.north)


PAIR = Pair(0.5, 2.0)
CUBIC, PCHIP = si.CubicSpline(GRID, TABLE), si.PchipInterpolator(GRID, np.c_[TABLE, GRID])
BSPLINE, SMOOTH = si.make_interp_spline(GRID, TABLE), si.UnivariateSpline(GRID, TABLE, s=0)
PLANE = si.RegularGridInterpolator((GRID, GRID[1:]), np.outer(TABLE, TABLE[1:]), bounds_error=False, fill_value=None)
POLYNOMIAL = np.poly1d([1, -2, 3])

IDIOMS = {
    "arithmetic": lambda x: (x + 1) * (2 - x) / (x[::-1] ** 2.5) - 2**x + x ** x[0] + (-x) ** 3 + x**-2,
    "rounding": lambda x: (np.floor(5 * x) * x, np.round(x, 1) + x, (7 * x - 3) % 2, (7 * x - 3) // 2, round(x[0] * 4),
                           np.trunc(3 - 7 * x), (5 * x).astype(int) * x, int(9 * x[0]) * x[1]),
    "ufuncs": lambda x: [f(0.9 * x) for f in (np.tan, np.arcsin, np.arctanh, np.expm1, np.log1p, np.log2, np.log10,
                                              np.cbrt, np.exp2, np.sinc, np.deg2rad, np.square, np.reciprocal, np.i0)],
    "two operands": lambda x: [f(x, x[::-1] ** 2) for f in (np.hypot, np.arctan2, np.maximum, np.fmin, np.logaddexp)],
    "logic": lambda x: ((x > 0.5) * x, ~((x > 0.3) & (x < 0.7)) * x, ((x > 0.5) + (x > 0.2)) * x, (x > 0.5).sum() * x,
                        np.heaviside(x - 0.5, 0) * x, np.any(x > 0.9) * x, np.count_nonzero(x > 0.4)),
    "select": lambda x: (np.select([x < 0.3, x < 0.6], [x**2, x**3], 1), x.clip(0.3, 0.6), np.clip(0.5, x, None),
                         np.piecewise(x, [x < 0.5], [np.sin, lambda y: y**2]), np.nan_to_num(np.log(x - 0.5))),
    "untaken NaN": lambda x: np.where(x > 0.5, np.sqrt(x - 0.5), np.log(0.5 - x)),
    "out and where": lambda x: np.divide(1, x - 0.5, out=np.ones(6), where=x > 0.6),
    "layout": lambda x: (np.roll(x, 2) * np.flip(x), np.tile(x, 2) * np.repeat(x, 2), np.pad(x, 2, "reflect"),
                         np.pad(x, (1, 0), constant_values=x[2]), np.insert(x, 1, x[0] ** 2), np.delete(x, 2),
                         np.append(x, 1), np.r_[0, x, 1:3], np.c_[x, x**2], np.hstack([x[0], 1, x]), np.diag(x, 1),
                         np.block([[x[:2], x[2]], [1, x[4:]]]), np.triu(np.outer(x, x)), sl.toeplitz(x),
                         np.multiply(*np.meshgrid(x, [1, 2])), x.reshape(2, 3, order="F").T, np.take(x, [1, 1])),
    "making": lambda x: (array([[x[0], 1], [2, x[1]]]) ** 2, np.full(3, x[0]) * np.ones_like(x)[:3],
                         np.linspace(x[0], x[1] ** 2, 4), np.exp([x[0], 1]), np.fromiter((v * v for v in x), float),
                         np.array(x, ndmin=2), np.float64(x[0]), x.astype(float), x.tolist(), np.atleast_1d(x[0])),
    "writes": written, "masks": masked, "branches": branches, "caught": caught, "scatter": scattered,
    "caught factor": factored,
    "write at a traced index": overwritten, "import inside": imported_inside, "in place": from_integers,
    "reductions": lambda x: ((B * x[:4]).sum((0, -1), keepdims=True), np.prod(x), x.std(ddof=1), x.max(), np.ptp(x),
                             np.cumprod(x), np.outer(x, x).cumsum(1), np.outer(x, x).mean(0), np.average(x, weights=x),
                             np.maximum.accumulate(x), np.add.reduce(x * x), np.subtract.outer(x, x) ** 2,
                             np.nansum(np.log(x - 0.5)), np.cov(x, x**2), np.trace(np.outer(x, x))),
    "norms": lambda x: [np.linalg.norm(x - 0.5, k) for k in (None, 1, 3, np.inf)] + [
        np.linalg.norm(A * x, axis=1), np.linalg.norm(A * x, 1), np.linalg.norm(A * x, np.inf), sl.norm(A * x, "fro")],
    "calculus": lambda x: (np.diff(x**2, 2), np.gradient(x**2, 0.5), scipy.integrate.trapezoid(x**2, x),
                           scipy.integrate.simpson(x[:5] ** 2), scipy.integrate.cumulative_trapezoid(x**2, initial=0)),
    "polynomials": lambda x: (np.polyval(x, x[0]), POLYNOMIAL(x), np.polynomial.polynomial.polyval(x, [1, 2, 3]),
                              np.polynomial.chebyshev.chebval(0.3, x**2), np.vander(x, 3)),
    "products": lambda x: (x @ A @ x, (B * x[0]) @ x[:4], x[:3] @ (B * x[0]), np.dot(B, x[:4] ** 2), np.inner(x, x),
                           np.kron(x, x), np.cross(x[:3], x[3:]), np.tensordot(B * x[0], B, ([0, 2], [0, 2])),
                           np.linalg.multi_dot([x, A, x]), np.linalg.matrix_power(A * x, 3)),
    "einsum": lambda x: (np.einsum("i,ij,j", x, A, x), np.einsum("ii->i", A * x), np.einsum("ij->", A * x**2),
                         np.einsum("...k,k->...", B * x[0], x[:4]), np.einsum("abc,c,b->ca", B, x[:4], x[3:]),
                         np.einsum("j,i", x, x**2)),
    "convolve": lambda x: [f(a, b, mode) for f in (np.convolve, np.correlate) for mode in ("full", "same", "valid")
                           for a, b in ((x, x[:4]), (x[:2], x))],
    "sparse": lambda x: (S @ x**2, x**2 @ S, S.T.dot(x * x), sparse.csr_matrix(S) * x**2,
                         (2 * S + S.T) @ np.c_[x, x**2], sparse.diags([1.0, -2.0], [0, 1], (6, 6)) @ x**3),
    "solve": lambda x: (np.linalg.solve(A, x**2), np.linalg.solve(A[::-1] * x, x), np.linalg.inv(A + x),
                        sl.solve(spd(x), x, assume_a="pos"), np.linalg.solve(np.stack([A, A.T]) + x, A[None])),
    "determinants": lambda x: (np.linalg.det(A[::-1] + x), np.linalg.det(A[:3, :3] * x[:3]), np.linalg.slogdet(A - x)),
    "factors": lambda x: (np.linalg.cholesky(spd(x)), sl.cho_solve(sl.cho_factor(spd(x)), x), sl.cholesky(spd(x)),
                          sl.solve_triangular(A + x, x, trans="T")),
    "expm": lambda x: sl.expm(A[:2, :2] * x[:2] * 2),
    "sorting": lambda x: (np.sort(x**2), np.sort(x[:5]), sorted(x[:3]), np.median(x), np.percentile(x, [30, 80]),
                          (x * x)[np.argsort(x)], x[np.argmin(x)], A[np.argmax(x), 1:] * x[0]),
    "look-up": lambda x: TABLE[np.searchsorted(GRID, x)] * x + TABLE[(4 * x).astype(int) - 2],
    "interp": lambda x: (np.interp(3 * x - 1, GRID, TABLE), np.interp(GRID, np.linspace(0, 1, 6), x**2),
                         np.interp(x[0], np.cumsum(x) - 0.4, x), np.interp(5 * x, GRID[1:6], TABLE[1:6], period=1)),
    "splines": lambda x: (CUBIC(3 * x - 1), CUBIC(x[0], 1), PCHIP(x), BSPLINE(x), SMOOTH(x), PLANE((x, x[::-1])),
                          PLANE(x[:2]), si.splev(x, si.splrep(GRID, TABLE)), si.interp1d(GRID, TABLE)(x),
                          si.interp1d(GRID, TABLE, "cubic", bounds_error=False, fill_value=(1, 2))(3 * x - 1)),
    "special": lambda x: [f(0.9 * x) for f in (sp.erf, sp.erfc, sp.erfcx, sp.erfcinv, sp.gamma, sp.gammaln, sp.digamma,
                                               sp.expit, sp.log_expit, sp.logit, sp.ndtr, sp.log_ndtr, sp.ndtri,
                                               sp.j0, sp.y1, sp.k0, sp.i1, sp.dawsn, sp.exp1, sp.expi, sp.softmax,
                                               sp.entr, sp.logsumexp, sp.log_softmax, partial(sp.jv, 2.5),
                                               partial(sp.gammainc, 2), partial(sp.huber, 0.5))],
    "special of two": lambda x: [f(x, x[::-1]) for f in (sp.xlogy, sp.rel_entr, sp.kl_div, sp.beta, sp.betaln)],
    "tails": lambda x: (np.log(sp.ndtr(-15 * x)), sp.expit(-2000 * x), sp.logsumexp(2000 * x) / 2000),
    "normal": lambda x: (scipy.stats.norm.logpdf(GRID, x[0], x[1]), scipy.stats.norm.cdf(x),
                         scipy.stats.norm.ppf(x / 2), scipy.stats.norm(1, 2).pdf(x),
                         scipy.stats.norm.logsf(x, scale=2)),
    "distributions": lambda x: (
        scipy.stats.expon.logpdf(GRID[2:], scale=x[0]), scipy.stats.gamma.pdf(GRID, x[0] + 1, -0.1, x[1]),
        scipy.stats.t.logpdf(GRID, 4, x[0], x[1]), scipy.stats.lognorm.logpdf(GRID[2:], x[0], scale=x[1]),
        scipy.stats.beta.logpdf(0.3, x[0], x[1]), scipy.stats.weibull_min.cdf(GRID - 0.1, 1 + x[0]),
        scipy.stats.poisson.logpmf([1, 2, 0, 3, 0, 5], x), scipy.stats.binom.logpmf(2, 5, 0.9 * x),
        scipy.stats.logistic.sf(x), scipy.stats.multivariate_normal.logpdf(A[0], x, A @ A.T)),
    "fits": lambda x: (np.linalg.lstsq(A[:, :2], x**2, None)[:2], np.linalg.lstsq(A[:, :2] + x[:2], x, None)[:2],
                       np.polyfit(GRID[1:], x**2, 2), sl.lu_solve(sl.lu_factor(A), x**2)),
    "signals and distances": lambda x: (scipy.signal.lfilter([1, x[0]], [2, -x[1]], A * x, axis=0),
                                        pdist(x.reshape(3, 2)), cdist(x.reshape(3, 2), A[:, :2], "sqeuclidean")),
    "splines through x": lambda x: (si.CubicSpline(GRID[1:], x**2, bc_type="natural")(x[0]),
                                    si.make_interp_spline(GRID[1:], x**2)(GRID, 1),
                                    si.interp1d(GRID[1:], x**2, bounds_error=False, fill_value=3)(GRID)),
    "text": lambda x: len(f"{x[0]:.0f}" * 0 + "%.0f" % x[0] * 0) + x[0] ** 2,  # noqa: UP031
    "named tuples": lambda x: (Place(x[0], x[1]).radius(), Place(0.5, 2)._replace(east=x[2]).radius()),
    "rosen": scipy.optimize.rosen,
    "complex": lambda x: (abs(np.exp(1j * x).sum()), np.angle(x + 1j * x[::-1]), ((x + 2j) ** 3 / (1j - x)).imag,
                          np.real(np.conj(1j * x) * ((A + 1j) @ x)), cmath.exp(complex(x[0], x[1])).real,
                          np.linalg.solve(A + 1j * x, x).real, np.sqrt(x - 1j).imag),
    "fft": lambda x: (abs(np.fft.fft(x)), np.fft.irfft(np.fft.rfft(x) ** 2)),
    "math": lambda x: (math.atan2(x[0], x[1]), math.log(x[0], 3), math.fsum(v * v for v in x), math.prod(x),
                       math.dist(x[:3], x[3:]), math.erf(x[0]), math.lgamma(x[0]), math.floor(5 * x[0]) * x[1],
                       math.pow(x[0], x[1]), cached(x[0]), cached(1.0)),
    "builtins": lambda x: (max(0, x[0] - 0.5) ** 2, min(x), sum(v**2 for v in x), abs(x[0] - 0.5), float(x @ x),
                           x[0] if all(v > 0.15 for v in x) else x[1], reduce(lambda a, b: a * b, map(math.cos, x))),
    "mapped": lambda x: (np.vectorize(lambda v: math.exp(v))(x), np.apply_along_axis(lambda v: v @ v, 0, A * x)),
    "objects": Derived(),
    "new objects": lambda x: (Derived()(x), (Pair(x[0], x[1]) * PAIR).a),
}


def flat(result):
    if isinstance(result, list | tuple):
        return np.concatenate([flat(part) for part in result])
    return np.ravel(result).astype(float)


def differences(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]).T


@pytest.mark.parametrize("name", IDIOMS)
def test_values_and_derivatives(name):
    idiom, random = IDIOMS[name], np.random.default_rng(1)
    problem = ps.from_numpy(lambda x, p: 0, lambda x, p: idiom(x), n=6, lbx=0.1, ubx=1, check=False)
    model, lam = problem._functions.new_model(), random.normal(size=problem.m)
    for x in random.uniform(0.1, 1, (3, 6)):
        _, g, _, jacobian, hessian = model.evaluate(x, [], lam)
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(g, flat(idiom(x)), 1e-9, 1e-11)
            np.testing.assert_allclose(jacobian.toarray(), differences(lambda y: flat(idiom(y)), x), 1e-5, 1e-5)
        curvature = differences(lambda y: lam @ model.evaluate(y, [], lam)[3], x)
        np.testing.assert_allclose(hessian.toarray(), np.triu(curvature), 1e-5, 1e-6 * (1 + abs(curvature).max()))
