"""Evaluates any model from Python one part at a time, for checks and for models that wrap another."""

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
    """f and g in one vector, the gradient, and the Jacobian's values in the pattern that the model has afterwards."""
    cdef double[::1] at = addressable(x, model.n), parameter = addressable(p, len(p))
    cdef double[::1] out = np.empty(model.m + 2), gradient = np.empty(model.n), jacobian
    while True:
        jacobian = np.empty(model.jac_nnz + 1)
        try:
            model.derivatives(&at[0], &parameter[0], len(p), &out[0], &out[1], &gradient[0], &jacobian[0])
        except PatternGrew:
            continue
        return out.base[:model.m + 1], gradient.base, jacobian.base[:model.jac_nnz]


def hessian_of(Model model, x, p, double weight, lam_g):
    """The values of the Hessian's upper triangle in the pattern that the model has afterwards."""
    cdef double[::1] at = addressable(x, model.n), parameter = addressable(p, len(p))
    cdef double[::1] lam = addressable(lam_g, model.m), hessian
    while True:
        hessian = np.empty(model.hess_nnz + 1)
        try:
            model.hessian(&at[0], &parameter[0], len(p), weight, &lam[0], &hessian[0])
        except PatternGrew:
            continue
        return hessian.base[:model.hess_nnz]
