"""Evaluates any model from Python without its Hessian, for checks that call it many times."""

import numpy as np

from .model cimport Model

from .model import PatternGrew


cdef double[::1] addressable(vector, Py_ssize_t size):
    """A copy with one spare entry, so that an empty vector has an address."""
    if len(vector) != size:
        raise ValueError(f"expected {size} entries, not {len(vector)}")
    return np.append(vector, 0.0)


def values_of(Model model, x, p):
    """f and then g, in one vector."""
    cdef double[::1] at = addressable(x, model.n), parameter = addressable(p, len(p)), out = np.empty(model.m + 2)
    model.values(&at[0], &parameter[0], len(p), &out[0], &out[1])
    return out.base[:model.m + 1]


def first_derivatives_of(Model model, x, p):
    """The gradient, and the values of the Jacobian in the pattern that the model has afterwards."""
    cdef double[::1] at = addressable(x, model.n), parameter = addressable(p, len(p))
    cdef double[::1] out = np.empty(model.m + 2), gradient = np.empty(model.n), jacobian
    while True:
        jacobian = np.empty(model.jac_nnz + 1)
        try:
            model.derivatives(&at[0], &parameter[0], len(p), &out[0], &out[1], &gradient[0], &jacobian[0])
        except PatternGrew:
            continue
        return gradient.base, jacobian.base[:model.jac_nnz]
