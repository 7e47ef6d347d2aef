"""Small dense Hessians, one for each row of a sparse matrix of gradients, learnt from how those gradients change."""

from libc.math cimport copysign, fabs, fmax, isfinite, sqrt

import numpy as np

# The update is SR1's, which keeps what earlier steps have shown. Where its denominator has a cosine below this, it
# leans toward Powell's symmetric update as far as that takes, and so stays bounded.
cdef double ALIGNED = 0.01


def learn(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] columns, double[::1] blocks, const double[::1] step,
          const double[::1] change, const double[::1] doubt):
    """Updates each block so that it takes its part of `step` to its part of `change`, unless it does within `doubt`.

    Element e has the entries starts[e]:starts[e + 1] of `columns`, `change` and `doubt`. Its block follows that of
    element e - 1 in `blocks`, in full.
    """
    cdef double[::1] s = np.empty(np.diff(starts).max(initial=0) + 1), r = np.empty(s.shape[0])
    cdef double[::1] v = np.empty(s.shape[0])
    cdef Py_ssize_t e, i, j, size, first, at = 0
    cdef double ss, rr, rs, noise, vs
    with nogil:
        for e in range(starts.shape[0] - 1):
            first, size = starts[e], starts[e + 1] - starts[e]
            ss = rr = rs = noise = 0
            for i in range(size):
                s[i] = step[columns[first + i]]
            for i in range(size):
                r[i] = change[first + i]
                for j in range(size):
                    r[i] -= blocks[at + i * size + j] * s[j]
            for i in range(size):
                if r[i] == 0 and blocks[at + i * size + i] == 0:  # the function has been linear in this variable
                    s[i] = 0
                ss, rr, rs = ss + s[i] * s[i], rr + r[i] * r[i], rs + r[i] * s[i]
                noise += doubt[first + i] * doubt[first + i]
            if rr > noise and ss > 0 and isfinite(rr / ss):
                vs = copysign(fmax(fabs(rs), ALIGNED * sqrt(rr * ss)), rs)
                for i in range(size):
                    v[i] = (r[i] + (vs - rs) / ss * s[i]) / vs
                for i in range(size):
                    for j in range(size):
                        blocks[at + i * size + j] += r[i] * v[j] + v[i] * r[j] - rs * v[i] * v[j]
            at += size * size
