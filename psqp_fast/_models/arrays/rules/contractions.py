"""Sums of products: dense and sparse matrix products, einsum, convolutions and Fourier transforms."""

import math
import string
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...._ext.graph import Op
from ..tape import current, refuse
from ..traced import COMPLEX, Traced, lift, plain, wrap
from .basic import RULES, complex_of, floats, into, rule
from .indexing import scatter
from .reductions import axes_of, reduce

Labels = Sequence[Hashable]


def contract(a: Any, of_a: Labels, b: Any, of_b: Labels, wanted: Labels) -> Any:
    """As einsum for two operands, each with distinct labels. Those that are not wanted must be in both."""
    a = floats(a)
    b = floats(b)
    if a.dtype is COMPLEX or b.dtype is COMPLEX:
        def part(first: Any, second: Any) -> Any:
            return contract(first, of_a, second, of_b, wanted)

        return complex_of(part(a.real, b.real) - part(a.imag, b.imag), part(a.real, b.imag) + part(a.imag, b.real))
    sizes: dict[Hashable, int] = {}
    for label, size in (*zip(of_a, a.shape, strict=True), *zip(of_b, b.shape, strict=True)):
        sizes[label] = np.broadcast_shapes(sizes.get(label, 1), size)[0]
    stacked = [label for label in wanted if label in of_a and label in of_b]
    summed = [label for label in of_a if label not in wanted]
    own_a = [label for label in of_a if label not in of_b]
    own_b = [label for label in of_b if label not in of_a]

    def matrices(array: Traced, labels: Labels, own: list[Hashable]) -> Any:
        order = [labels.index(label) for label in stacked + own + summed]
        boxed = np.broadcast_to(array.boxed, [sizes[label] for label in labels]).transpose(order)
        return np.ascontiguousarray(boxed).reshape([math.prod(map(sizes.__getitem__, group))
                                                    for group in (stacked, own, summed)])

    labels = stacked + own_a + own_b
    products = current().boxes.products(matrices(a, of_a, own_a), matrices(b, of_b, own_b))
    return wrap(products.reshape([sizes[label] for label in labels]).transpose(list(map(labels.index, wanted)))[()])


@rule("numpy.tensordot", "numpy.linalg.tensordot")
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a = lift(a)
    b = lift(b)
    first, second = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    pairs = dict(zip(axes_of(second, b.ndim), axes_of(first, a.ndim), strict=True))
    if any(b.shape[j] != a.shape[i] for j, i in pairs.items()):
        raise ValueError(f"the shapes {a.shape} and {b.shape} are not aligned")
    of_a = list(range(a.ndim))
    of_b = [pairs.get(k, a.ndim + k) for k in range(b.ndim)]
    return contract(a, of_a, b, of_b, [label for label in of_a + of_b if label not in pairs.values()])


@rule("numpy.dot")
def _dot(a: Any, b: Any, out: Any = None) -> Any:
    a = lift(a)
    b = lift(b)
    return into(out, _tensordot(a, b, (-1, max(b.ndim - 2, 0))) if a.ndim and b.ndim else a * b)


@rule("ufunc.matmul")
def _matmul(a: Traced, b: Traced) -> Any:
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[max(b.ndim - 2, 0)]:
        raise ValueError(f"the shapes {a.shape} and {b.shape} do not fit a matrix product")
    of_a = [*range(-a.ndim, -2), "row", "inner"][-a.ndim:]
    of_b = [*range(-b.ndim, -2), "inner", "column"][:b.ndim]
    stacked = range(-max(a.ndim, b.ndim), -2)
    return contract(a, of_a, b, of_b, [*stacked, *["row"] * (a.ndim > 1), *["column"] * (b.ndim > 1)])


RULES["ufunc.vecdot"] = lambda a, b: reduce(Op.ADD, a.conj() * b, -1)
RULES["ufunc.matvec"] = lambda a, b: _matmul(a, b[..., None])[..., 0]
RULES["numpy.inner"] = lambda a, b: _tensordot(a, b, (-1, -1)) if np.ndim(a) and np.ndim(b) else lift(a) * b
RULES["numpy.vdot"] = lambda a, b: _dot(lift(a).conj().ravel(), lift(b).ravel())
RULES["numpy.linalg.multi_dot"] = lambda arrays: arrays[0] if len(arrays) == 1 else _dot(
    arrays[0], RULES["numpy.linalg.multi_dot"](arrays[1:]))


@rule("numpy.einsum")
def _einsum(subscripts: Any, *operands: Any, out: Any = None, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str):
        refuse("numpy.einsum is traced only with its subscripts in a string")
    arrays = [floats(operand) for operand in operands]
    inputs, wanted = _labels(subscripts, [array.ndim for array in arrays])
    pending = []
    for array, labels in zip(arrays, inputs, strict=True):
        distinct = "".join(dict.fromkeys(labels))
        pending.append((Traced(np.einsum(f"{labels}->{distinct}", array.boxed), array.dtype) if distinct != labels
                        else array, distinct))

    def needed(labels: str) -> str:
        return "".join(label for label in dict.fromkeys(labels)
                       if label in wanted or any(label in others for _, others in pending))

    def summed(array: Any, labels: str, kept: str) -> tuple[Any, str]:
        """Over the labels that are not kept."""
        axes = [k for k, label in enumerate(labels) if label not in kept]
        return reduce(Op.ADD, array, axes) if axes else array, "".join(label for label in labels if label in kept)

    path = np.einsum_path(f"{','.join(labels for _, labels in pending)}->{wanted}",
                          *(array.boxed for array, _ in pending), optimize=("greedy", 2**40))[0][1:]
    for step in path:
        pending = [pending[k] for k in step] + [each for k, each in enumerate(pending) if k not in step]
        for _ in step[1:]:
            (a, of_a), (b, of_b) = pending.pop(0), pending.pop(0)
            kept = needed(of_a + of_b)
            pending.insert(0, (contract(*summed(a, of_a, kept + of_b), *summed(b, of_b, kept + of_a), kept), kept))
        pending.append(pending.pop(0))
    result, labels = summed(*pending[0], wanted)
    return into(out, result.transpose(list(map(labels.index, wanted))))


def _labels(subscripts: str, ndims: list[int]) -> tuple[list[str], str]:
    """Those of the operands and of the result, with letters for what dots stand for."""
    left, arrow, wanted = subscripts.replace(" ", "").partition("->")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    terms = left.split(",")
    hidden = [ndim - len(term.replace("...", "")) for term, ndim in zip(terms, ndims, strict=True)]
    dots = spare[:max(hidden)]
    if not arrow:
        wanted = "..." + "".join(sorted(letter for letter in left if letter.isalpha() and left.count(letter) == 1))
    return ([term.replace("...", dots[len(dots) - count:]) for term, count in zip(terms, hidden, strict=True)],
            wanted.replace("...", dots))


def _sparse_times(matrix: Any, dense: Any) -> Any:
    dense = floats(dense)
    if dense.ndim not in (1, 2) or dense.shape[0] != matrix.shape[1]:
        raise ValueError(f"the shapes {matrix.shape} and {dense.shape} do not fit a matrix product")
    entries = matrix.tocsr().tocoo()
    terms = lift(entries.data.reshape(-1, *[1] * (dense.ndim - 1)) * dense[entries.col])
    totals = Traced(np.zeros((matrix.shape[0], *dense.shape[1:]), terms.dtype), terms.dtype)
    scatter(Op.ADD, totals, entries.row, terms)
    return totals


def _times_sparse(matrix: Any, dense: Any) -> Any:
    return _sparse_times(matrix.T, floats(dense).T).T


def _or_scaled(product: Any, matrix: Any, dense: Any) -> Any:
    return product(matrix, dense) if np.ndim(dense) else matrix.toarray() * dense


RULES["_spbase.__matmul__"] = RULES["_spbase.dot"] = _sparse_times
RULES["_spbase.__rmatmul__"] = _times_sparse
RULES["spmatrix.__mul__"] = partial(_or_scaled, _sparse_times)
RULES["spmatrix.__rmul__"] = partial(_or_scaled, _times_sparse)
# With entries that depend on x or p, a sparse matrix becomes a dense array. Its zeros add nothing to the graph.
RULES["sparray.__mul__"] = RULES["sparray.__rmul__"] = RULES["_spbase.multiply"] = lambda a, b: a.toarray() * lift(b)
RULES["_spbase.__add__"] = RULES["_spbase.__radd__"] = lambda a, b: a.toarray() + lift(b)
RULES["_spbase.__sub__"] = lambda a, b: a.toarray() - lift(b)
RULES["_spbase.__rsub__"] = lambda a, b: lift(b) - a.toarray()


@rule("numpy.convolve")
def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    short, long = sorted((floats(a).reshape(-1), floats(v).reshape(-1)), key=len)
    reach = len(short) - 1
    full = _dot(np.lib.stride_tricks.sliding_window_view(np.pad(long, reach), len(short)), short[::-1])
    return {"full": full, "same": full[reach // 2:][:len(long)], "valid": full[reach:len(long)]}[mode]


@rule("numpy.correlate")
def _correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    if len(a) < len(v):
        return _correlate(v, a, mode)[::-1].conj()
    return _convolve(a, floats(v)[::-1].conj(), mode)


def _transform(name: str, a: Any, n: int | None = None, axis: int = -1, norm: Any = None) -> Any:
    """As the product with its matrix."""
    a = floats(a)
    transform = partial(getattr(np.fft, name), n=plain(n), norm=norm)
    lines = np.moveaxis(a, axis, -1)
    unit = np.eye(a.shape[axis])
    result = _dot(lines.real, transform(unit))
    if a.dtype is COMPLEX:
        result = result + _dot(lines.imag, transform(1j * unit))
    return np.moveaxis(result, -1, axis)


RULES.update({f"{package}.fft.{name}": partial(_transform, name)
              for package in ("numpy", "scipy") for name in ("fft", "ifft", "rfft", "irfft")})


@rule("scipy.signal.lfilter")
def _filter(b: Any, a: Any, x: Any, axis: int = -1) -> Any:
    b, a = (floats(side).reshape(-1) / floats(a).reshape(-1)[0] for side in (b, a))
    inputs = np.moveaxis(floats(x), axis, 0)
    outputs: list[Any] = []
    for k in range(len(inputs)):
        total = sum(b[j] * inputs[k - j] for j in range(min(k + 1, len(b))))
        outputs.append(total - sum(a[j] * outputs[k - j] for j in range(1, min(k + 1, len(a)))))
    return np.moveaxis(floats(outputs), 0, axis)


def _distances(differences: Any, metric: str) -> Any:
    if metric not in ("euclidean", "sqeuclidean", "cityblock"):
        refuse(f"the metric {metric!r} cannot be traced")
    sums = reduce(Op.ADD, abs(differences) if metric == "cityblock" else differences**2, -1)
    return np.sqrt(sums) if metric == "euclidean" else sums


@rule("scipy.spatial.cdist")
def _between_sets(XA: Any, XB: Any, metric: str = "euclidean") -> Any:
    return _distances(floats(XA)[:, None] - floats(XB), metric)


@rule("scipy.spatial.pdist")
def _between_pairs(X: Any, metric: str = "euclidean") -> Any:
    first, second = np.triu_indices(len(X), 1)
    return _distances(floats(X)[first] - floats(X)[second], metric)
