"""Reaches QDLDL and its AMD ordering: by their C symbols where the package exports them, else by its Python class."""

import ctypes
import functools
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ext.ldl import Factor
from .inputs import Vector

Indices = NDArray[np.int64]

BYTES_PER_ENTRY = 20  # of L: the value, QDLDL's 64-bit row index and our 32-bit one
MAX_ENTRIES = 2**31 - 1
AMD_INFO_SIZE = 20  # of AMD's statistics,
AMD_INFO_DENSE, AMD_INFO_ENTRIES = 6, 9  # and where they hold the numbers of dense nodes and of entries in L


class SymmetricPattern:
    """A symmetric pattern with a full diagonal, ordered and analysed once.

    `factor.values[slots[k]]` holds the entry (rows[k], columns[k]), which is off the diagonal and given once, and
    `factor.values[diagonal_slots[i]]` the entry (i, i). `order[k]` is the node that is eliminated k-th.
    """

    def __init__(self, size: int, rows: NDArray[Any], columns: NDArray[Any], library: ctypes.CDLL | None) -> None:
        nodes = np.arange(size)
        rows, columns = np.concatenate([rows, nodes]), np.concatenate([columns, nodes])
        if len(rows) > MAX_ENTRIES:
            raise MemoryError(f"the KKT matrix has {len(rows):,} entries, more than 32-bit indices can count")
        indptr, indices, natural_slots = _upper_triangle(size, rows, columns)
        binding = None
        if library is not None:
            self.order = _amd_order(library, indptr, indices)
        else:
            binding = _PublicBinding(indptr, indices)
            self.order = binding.order
        position = np.argsort(self.order)
        indptr, indices, slots = _upper_triangle(size, position[rows], position[columns])
        self.slots, self.diagonal_slots = slots[:-size], slots[-size:]
        if binding is not None:
            binding.source[natural_slots] = slots
        address = ctypes.cast(library.QDLDL_factor, ctypes.c_void_p).value if library is not None else 0
        self.factor = Factor(indptr, indices, address or 0, binding)


class _PublicBinding:
    """Factorizes through `qdldl.Solver`, which copies L out each time."""

    def __init__(self, indptr: Indices, indices: Indices) -> None:
        import qdldl
        from scipy.sparse import csc_matrix

        size = len(indptr) - 1
        self.matrix = csc_matrix((np.ones(len(indices)), indices, indptr), (size, size))
        self.matrix.data[indptr[1:] - 1] = 2.0 * size  # diagonally dominant, so that no pivot vanishes
        self.solver = qdldl.Solver(self.matrix, upper=True)
        self.order = np.array(self.solver.factors()[2], np.int64)
        self.source = np.empty(len(indices), np.int64)

    def __call__(self, values: Vector) -> tuple[Vector, Vector]:
        self.matrix.data[:] = values[self.source]
        self.solver.update(self.matrix, upper=True)
        lower, pivots, _ = self.solver.factors()
        return lower.data, pivots


def _upper_triangle(size: int, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[Indices, Indices, Indices]:
    """The sorted CSC pattern, and the place in it of each given entry."""
    low, high = np.minimum(rows, columns).astype(np.int64), np.maximum(rows, columns).astype(np.int64)
    by_column = np.argsort(high * size + low)
    slots = np.empty_like(by_column)
    slots[by_column] = np.arange(len(slots))
    return np.concatenate([[0], np.cumsum(np.bincount(high, minlength=size))]), low[by_column], slots


def _amd_order(library: ctypes.CDLL, indptr: Indices, indices: Indices) -> Indices:
    order, info = np.empty(len(indptr) - 1, np.int64), np.zeros(AMD_INFO_SIZE)
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (indptr, indices, order, info)]
    if library.amd_l_order(ctypes.c_int64(len(order)), *pointers[:3], None, pointers[3]) < 0:
        raise MemoryError("out of memory while ordering the KKT matrix")
    _refuse_if_too_large(int(info[AMD_INFO_ENTRIES]))
    # AMD puts the dense nodes last, unordered. Where there are many, the least dense should go first.
    dense = order[len(order) - int(info[AMD_INFO_DENSE]):]
    degrees = np.diff(indptr) + np.bincount(indices)
    dense[:] = dense[np.argsort(degrees[dense], kind="stable")]
    return order


def _refuse_if_too_large(entries: int) -> None:
    if entries > MAX_ENTRIES:
        excess = "more than 32-bit indices can count"
    elif entries * BYTES_PER_ENTRY > _memory():
        excess = f"or {entries * BYTES_PER_ENTRY / 1e9:.1f} GB, and this process can have {_memory() / 1e9:.1f} GB"
    else:
        return
    raise MemoryError(f"the KKT factor would have {entries:,} entries, {excess}. Look for dense couplings in the "
                      "model; extra variables for shared sums often remove them.")


def _memory() -> float:
    """Bytes of physical memory, or less where the container or the process has a limit."""
    if os.name != "posix":
        return np.inf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    try:
        with open("/sys/fs/cgroup/memory.max") as file:
            limits.append(int(file.read()))
    except (OSError, ValueError):  # no container, or no limit on it
        pass
    return min(limit for limit in limits if limit > 0)


@functools.cache
def exported_library() -> ctypes.CDLL | None:
    """The package's shared library, if it exports what we call and that factorizes a known matrix; else None."""
    import qdldl

    try:
        library = ctypes.CDLL(qdldl.__file__)
        library.amd_l_order.restype = ctypes.c_int64
        # The tree of a 1 by 1 matrix tells the index width, and stays inside these arrays at either width.
        etree, counts, work = (np.zeros(1, np.int64) for _ in range(3))
        arrays = [np.array([0, 1], np.int64), np.zeros(1, np.int64), work, counts, etree]
        library.QDLDL_etree.restype = ctypes.c_int64
        library.QDLDL_etree(ctypes.c_int64(1), *(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        if etree[0] != -1:  # 32-bit indices leave half of it unwritten
            return None
        known = SymmetricPattern(2, np.array([0]), np.array([1]), library)
    except (OSError, AttributeError):
        return None
    known.factor.values[known.diagonal_slots[known.order]], known.factor.values[known.slots] = (4.0, -1.0), 2.0
    return library if known.factor.factorize() and list(known.factor.pivots) == [4.0, -2.0] else None
