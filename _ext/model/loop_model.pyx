# distutils: language = c++
"""Evaluates a compiled program: a sparse linear part, plus vector loops that add the nonlinear rest."""

from libc.stdint cimport uintptr_t
from libc.string cimport memcmp, memcpy
from libcpp.vector cimport vector

from .model cimport Model
from .operations cimport Instruction
from .typedefs cimport address


cdef extern from "loops.h" nogil:
    const int PACK, MAX_WIDTH

    struct Loop:
        const Instruction* code
        const int* maps
        const double* tables
        int length, lanes, width

    ctypedef void (*Runner)(const Loop&, double*, double**) noexcept nogil
    Runner runner_for(int level)
    int best_level()


cpdef enum Array:  # what a loop can load from or add to
    X
    POOL
    WEIGHT
    LAM
    F
    G
    GRAD
    JAC
    HESS


cdef enum:
    CACHE_LINE = 64  # bytes; a register that straddles two lines loads at half speed


def instruction_sets():
    """The levels this processor runs: 0 for any processor, 1 for AVX2 and 2 for AVX-512."""
    return [level for level in range(3) if runner_for(level) != NULL]


def block_width(int lanes):
    """The lanes in a block: as few blocks as possible, then as little padding as possible."""
    cdef int packs = (lanes + PACK - 1) // PACK, blocks = (lanes + MAX_WIDTH - 1) // MAX_WIDTH
    return 1 if lanes == 1 else PACK * ((packs + blocks - 1) // blocks)


cdef vector[Loop] bind(loops, tables) except *:
    cdef vector[Loop] bound
    for loop in loops:
        bound.push_back(Loop(<Instruction*> address(loop.code), <int*> address(loop.maps), <double*> address(tables),
                             len(loop.code), loop.lanes, block_width(loop.lanes)))
    return bound


cdef class LoopModel(Model):
    """Shares a `Program`, and owns the registers and a pool of the numbers that depend on p alone."""

    cdef object program  # owns what the pointers below refer to
    cdef Runner runner
    cdef vector[Loop] parameter_loops, value_loops, derivative_loops, hessian_loops, quadratic_loops
    cdef vector[double] pool, scratch
    cdef vector[double] quadratic  # the part of the Hessian of f that does not depend on x
    cdef double* registers
    cdef double* arrays[9]
    cdef const int* row_starts
    cdef const int* columns
    cdef const int* copies
    cdef Py_ssize_t n_p, n_data, n_computed, n_copies, offsets, coefficients, constant_grad, constant_jac
    cdef bint holds_p, holds_quadratic, quadratic_depends_on_p

    def __init__(self, program, level=None):
        Model.__init__(self, program.n, program.m, program.patterns)
        self.program = program
        self.runner = runner_for(best_level() if level is None else level)
        if self.runner == NULL:
            raise ValueError(f"this processor lacks the instruction set of level {level}")
        loops, tables = program.loops, program.tables
        self.parameter_loops, self.value_loops = bind(loops.parameters, tables), bind(loops.values, tables)
        self.derivative_loops, self.hessian_loops = bind(loops.derivatives, tables), bind(loops.hessian, tables)
        self.quadratic_loops = bind(loops.quadratic, tables)
        self.quadratic_depends_on_p = program.quadratic_depends_on_p
        self.quadratic.resize(self.hess_nnz)
        cdef size_t size = max([loop.n_registers * block_width(loop.lanes) for part in loops for loop in part],
                               default=0)
        self.scratch.resize(size + CACHE_LINE // sizeof(double))
        self.registers = <double*> ((<uintptr_t> self.scratch.data() + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)

        cdef double* initial = <double*> address(program.pool.initial)
        self.pool.assign(initial, initial + len(program.pool.initial))
        self.n_data = program.n_p + len(program.last_data)
        for k, value in enumerate(program.last_data.tolist(), program.n_p):
            self.pool[k] = value
        self.arrays[<int> POOL] = self.pool.data()
        self.n_p, self.n_computed = program.n_p, len(program.pool.computed)
        self.copies, self.n_copies = <int*> address(program.pool.copies), len(program.pool.copies)
        linear = program.linear
        self.row_starts, self.columns = <int*> address(linear.row_starts), <int*> address(linear.columns)
        self.offsets, self.coefficients = linear.offsets, linear.coefficients
        self.constant_grad, self.constant_jac = linear.derivatives, linear.derivatives + self.n

    @property
    def has_constant_hessian(self):
        return self.hessian_loops.empty() and not self.quadratic_depends_on_p

    cdef void run(self, const vector[Loop]& loops) noexcept nogil:
        cdef size_t k
        for k in range(loops.size()):
            self.runner(loops[k], self.registers, self.arrays)

    cdef int move_to(self, const double* x, const double* p, Py_ssize_t n_p) except -1 nogil:
        cdef double* pool = self.pool.data()
        cdef Py_ssize_t k
        if n_p != self.n_p:
            raise ValueError(f"p must have {self.n_p} entries, but has {n_p}")
        if not self.holds_p or (n_p and memcmp(pool, p, n_p * sizeof(double))):
            for k in range(n_p):
                pool[k] = p[k]
            for k in range(self.n_computed):
                pool[self.n_data + k] = -0.0  # its sum with any number is that number, zeros' signs included
            self.run(self.parameter_loops)
            for k in range(self.n_copies):
                pool[self.copies[2 * k]] = pool[self.copies[2 * k + 1]]
            self.holds_p = True
            self.holds_quadratic &= not self.quadratic_depends_on_p
        self.arrays[<int> X] = <double*> x
        return 0

    cdef void start_values(self, const double* x, double* f, double* g) noexcept nogil:
        """Writes the linear part of f, which is row 0, and of g."""
        cdef const double* offsets = self.pool.data() + self.offsets
        cdef const double* coefficients = self.pool.data() + self.coefficients
        cdef double total
        cdef Py_ssize_t row, k
        for row in range(self.m + 1):
            total = offsets[row]
            for k in range(self.row_starts[row], self.row_starts[row + 1]):
                total += coefficients[k] * x[self.columns[k]]
            (g + row - 1 if row else f)[0] = total
        self.arrays[<int> F], self.arrays[<int> G] = f, g

    cdef void compute_quadratic(self) noexcept nogil:
        cdef double weight = 1
        cdef Py_ssize_t k
        for k in range(self.hess_nnz):
            self.quadratic[k] = 0
        self.arrays[<int> WEIGHT], self.arrays[<int> HESS] = &weight, self.quadratic.data()
        self.run(self.quadratic_loops)
        self.holds_quadratic = True

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil:
        self.move_to(x, p, n_p)
        self.start_values(x, f, g)
        self.run(self.value_loops)
        return 0

    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil:
        self.move_to(x, p, n_p)
        self.start_values(x, f, g)
        memcpy(grad, self.pool.data() + self.constant_grad, self.n * sizeof(double))
        if self.jac_nnz:
            memcpy(jac, self.pool.data() + self.constant_jac, self.jac_nnz * sizeof(double))
        self.arrays[<int> GRAD], self.arrays[<int> JAC] = grad, jac
        self.run(self.derivative_loops)
        return 0

    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil:
        self.move_to(x, p, n_p)
        if not self.holds_quadratic:
            self.compute_quadratic()
        cdef const double* quadratic = self.quadratic.data()
        cdef Py_ssize_t k
        for k in range(self.hess_nnz):
            hess[k] = weight * quadratic[k]
        self.arrays[<int> WEIGHT], self.arrays[<int> LAM], self.arrays[<int> HESS] = &weight, <double*> lam_g, hess
        self.run(self.hessian_loops)
        return 0
