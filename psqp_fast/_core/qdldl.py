"""Orders a symmetric pattern, and gives it the cheaper of the two factors.

QDLDL and its AMD ordering are reached by their C symbols where the package exports them, else by its Python class.
"""

import ctypes
import functools
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ext.ldl import Factor, QdldlFactor, qdldl_costs
from .._ext.supernodal import Layout, SupernodalFactor
from .._ext.symbolic import Supernodes, elimination_tree, triangle
from .inputs import Vector

Indices = NDArray[np.int64]

SOLVES_PER_FACTOR = 3  # about what a sequence takes, and a cold start too
CLEAR_GAIN = 0.85  # the share of QDLDL's work that supernodes must stay below, since the counts are rough
LEAST_WORK = 2e4  # of QDLDL, to repay the search for supernodes
VALUE_BYTES, QDLDL_BYTES = 8, 20  # for an entry of L: its value, and with it QDLDL's 64-bit row and our 32-bit one
MAX_ENTRIES = 2**31 - 1
ALWAYS_THERE = 1e6  # bytes; asking the system would slow the set-up of a small problem
AMD_INFO_SIZE = 20  # of AMD's statistics,
AMD_INFO_DENSE, AMD_INFO_ENTRIES = 6, 9  # and where they hold the numbers of dense nodes and of entries in L


class SymmetricPattern:
    """A symmetric pattern with a full diagonal, ordered and analysed once.

    `factor.values[slots[k]]` holds the entry (rows[k], columns[k]), which is off the diagonal and given once, and
    `factor.values[diagonal_slots[i]]` the entry (i, i). `order[k]` is the node that is eliminated k-th.
    """

    factor: Factor

    def __init__(self, size: int, rows: NDArray[Any], columns: NDArray[Any], library: ctypes.CDLL | None,
                 linear_solver: str = "auto") -> None:
        if len(rows) + size > MAX_ENTRIES:
            raise MemoryError(f"the KKT matrix has {len(rows) + size:,} entries, more than 32-bit indices can count")
        nodes = np.arange(size, dtype=np.int64)
        entries = np.concatenate([rows, nodes]), np.concatenate([columns, nodes])
        indptr, indices, natural_slots = triangle(nodes, *entries)
        if library is not None:
            binding = None
            self.order = _amd_order(library, indptr, indices)
        else:
            binding = _PublicBinding(indptr, indices)
            self.order = binding.order
        indptr, indices, slots = triangle(_inverse(self.order), *entries)
        parent, counts = elimination_tree(indptr, indices)

        work = _work(*qdldl_costs(counts)) if linear_solver == "auto" else np.inf
        if linear_solver != "qdldl" and work > LEAST_WORK:
            supernodes = Supernodes(indptr, indices, parent, counts)
            layout = Layout(supernodes)
            if _work(layout.factor_cost, layout.solve_cost) < CLEAR_GAIN * work:
                self._take_supernodes(supernodes, layout, entries)
                return
        _refuse_if_too_large(count := int(counts.sum()), QDLDL_BYTES * count)
        if binding is not None:
            binding.source[natural_slots] = slots
        address = ctypes.cast(library.QDLDL_factor, ctypes.c_void_p).value if library is not None else 0
        self.factor = QdldlFactor(indptr, indices, parent, counts, address or 0, binding)
        self.slots = slots[:-size]
        self.diagonal_slots = slots[-size:]

    def _take_supernodes(self, supernodes: Supernodes, layout: Layout, entries: tuple[Indices, Indices]) -> None:
        _refuse_if_too_large(max(layout.entries, layout.largest_triangle), layout.bytes)
        self.order, size = self.order[supernodes.order], len(self.order)
        indptr, indices, slots = triangle(_inverse(self.order), *entries)
        self.factor = factor = SupernodalFactor(indptr, indices, layout)
        self.slots = factor.slots[slots[:-size]]
        self.diagonal_slots = factor.slots[slots[-size:]]


def _work(factor_cost: float, solve_cost: float) -> float:
    return factor_cost + SOLVES_PER_FACTOR * solve_cost


def _inverse(order: Indices) -> Indices:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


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


def _amd_order(library: ctypes.CDLL, indptr: Indices, indices: Indices) -> Indices:
    order = np.empty(len(indptr) - 1, np.int64)
    info = np.zeros(AMD_INFO_SIZE)
    pointers = [ctypes.byref(ctypes.c_char.from_buffer(array.data)) for array in (indptr, indices, order, info)]
    if library.amd_l_order(ctypes.c_int64(len(order)), *pointers[:3], None, pointers[3]) < 0:
        raise MemoryError("out of memory while ordering the KKT matrix")
    _refuse_if_too_large(int(info[AMD_INFO_ENTRIES]), VALUE_BYTES * info[AMD_INFO_ENTRIES])
    # AMD puts the dense nodes last, unordered. Where there are many, the least dense should go first.
    if len(dense := order[len(order) - int(info[AMD_INFO_DENSE]):]) > 1:
        degrees = np.diff(indptr) + np.bincount(indices)
        dense[:] = dense[np.argsort(degrees[dense], kind="stable")]
    return order


def _refuse_if_too_large(entries: int, needed: float) -> None:
    if entries > MAX_ENTRIES:
        excess = "more than 32-bit indices can count"
    elif needed > ALWAYS_THERE and needed > _memory():
        excess = f"or {needed / 1e9:.1f} GB, and this process can have {_memory() / 1e9:.1f} GB"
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
    known.factor.values[known.diagonal_slots[known.order]] = (4.0, -1.0)
    known.factor.values[known.slots] = 2.0
    return library if known.factor.factorize() and list(known.factor.pivots) == [4.0, -2.0] else None
