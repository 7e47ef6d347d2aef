"""A model that copies to and from the arrays bound to three CasADi functions."""

from libc.string cimport memcpy

from .model cimport Model


cdef class Port:
    """One array that CasADi reads or writes."""

    cdef double[::1] array

    def __init__(self, array):
        self.array = array

    cdef void fill(self, const double* source) noexcept:
        if self.array.shape[0]:
            memcpy(&self.array[0], source, self.array.shape[0] * sizeof(double))

    cdef void drain(self, double* target) noexcept:
        if self.array.shape[0]:
            memcpy(target, &self.array[0], self.array.shape[0] * sizeof(double))


cdef class Call:
    cdef object run
    cdef list inputs, outputs

    def __init__(self, run):
        self.run = run
        self.inputs, self.outputs = [Port(array) for array in run.inputs], [Port(array) for array in run.outputs]

    cdef int between(self, const double** sources, double** targets) except -1:
        cdef Py_ssize_t i
        for i in range(len(self.inputs)):
            (<Port> self.inputs[i]).fill(sources[i])
        self.run()
        for i in range(len(self.outputs)):
            (<Port> self.outputs[i]).drain(targets[i])
        return 0


cdef class BufferedModel(Model):
    """Made of calls (x, p) -> (f, g), (x, p) -> (f, g, grad, jac) and (x, p, weight, lam_g) -> hess."""

    cdef Call zeroth, first, second
    cdef Py_ssize_t n_p

    def __init__(self, values, derivatives, hessian):
        Model.__init__(self, len(values.inputs[0]), len(values.outputs[1]))
        self.n_p = len(values.inputs[1])
        self.zeroth, self.first, self.second = Call(values), Call(derivatives), Call(hessian)

    cdef int call(self, Call call, Py_ssize_t n_p, const double** sources, double** targets) except -1 with gil:
        if n_p != self.n_p:
            raise ValueError(f"p must have {self.n_p} entries, but has {n_p}")
        return call.between(sources, targets)

    cdef int values(self, const double* x, const double* p, Py_ssize_t n_p, double* f, double* g) except -1 nogil:
        cdef const double* sources[2]
        cdef double* targets[2]
        sources[0], sources[1] = x, p
        targets[0], targets[1] = f, g
        return self.call(self.zeroth, n_p, sources, targets)

    cdef int derivatives(self, const double* x, const double* p, Py_ssize_t n_p,
                         double* f, double* g, double* grad, double* jac) except -1 nogil:
        cdef const double* sources[2]
        cdef double* targets[4]
        sources[0], sources[1] = x, p
        targets[0], targets[1], targets[2], targets[3] = f, g, grad, jac
        return self.call(self.first, n_p, sources, targets)

    cdef int hessian(self, const double* x, const double* p, Py_ssize_t n_p,
                     double weight, const double* lam_g, double* hess) except -1 nogil:
        cdef const double* sources[4]
        sources[0], sources[1], sources[2], sources[3] = x, p, &weight, lam_g
        return self.call(self.second, n_p, sources, &hess)
