"""Seeded random array programs have NumPy's values and JAX's derivatives, in x and in p, on both routes."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import psqp_fast as ps

SEEDS = range(int(os.environ.get("PSQP_PROGRAMS", "3")))
N, N_P, STEPS = 9, 3, 9
MATRIX = np.cos(np.arange(9.0) ** 2).reshape(3, 3)


def written(xp, a, b):
    if xp is jnp:
        return jnp.zeros((3, 3)).at[1:].set(a[:2]).at[:, 0].add(b[1])
    result = np.zeros((3, 3))
    result[1:] = a[:2]
    result[:, 0] += b[1]
    return result


# From two 3 by 3 arrays to a third.
OPERATIONS = [
    lambda xp, a, b: a * b - 0.5,
    lambda xp, a, b: a / (1.5 + xp.cos(b)),
    lambda xp, a, b: xp.sin(a) + b.T,
    lambda xp, a, b: xp.tanh(a @ b),
    lambda xp, a, b: MATRIX @ a + b[::-1],
    lambda xp, a, b: xp.exp(-(a[:, :1] - b[1]) ** 2),
    lambda xp, a, b: xp.where(a > b + 0.123, xp.sqrt(abs(a - b) + 0.1), a**2),
    lambda xp, a, b: xp.maximum(a, 0.3 * b + 0.01) + xp.clip(b, -0.41, 0.52),
    lambda xp, a, b: a - b.mean(axis=0) + a.max(axis=1, keepdims=True),
    lambda xp, a, b: xp.cumsum(a, axis=1) * xp.prod(xp.cos(b), axis=0),
    lambda xp, a, b: xp.einsum("ij,kj,k->ki", a, b, MATRIX[0]),
    lambda xp, a, b: xp.roll(a, 1, 0) + xp.outer(b[0], xp.diag(a)),
    lambda xp, a, b: xp.concatenate([a.ravel()[2:6], xp.diff(b.ravel())[3:]]).reshape(3, 3),
    lambda xp, a, b: xp.stack([a[0], b[:, 2], a[np.array([2, 0, 0]), np.array([1, 1, 2])]], axis=1),
    lambda xp, a, b: xp.log1p(a**2) * xp.arctan2(b, 2 + xp.sin(a)),
    lambda xp, a, b: a / xp.linalg.norm(b + MATRIX),
    lambda xp, a, b: xp.linalg.solve(xp.tanh(a) + 4 * np.eye(3)[::-1], b),
    lambda xp, a, b: xp.interp(a, np.linspace(-2.01, 2.02, 9), MATRIX.ravel()) * b,
    lambda xp, a, b: xp.pad(a, 1)[2:, :3] + xp.var(b),
    written,
]


def program(seed, xp):
    random = np.random.default_rng(seed)
    steps = [(OPERATIONS[random.integers(len(OPERATIONS))], random.integers(k + 2)) for k in range(STEPS)]

    def run(x, p):
        arrays = [x[:3] * p[:, None], x.reshape(3, 3)]
        for operation, other in steps:
            arrays.append(operation(xp, arrays[-1], arrays[other]))
        return xp.concatenate([xp.sum(arrays[-2] ** 2)[None], arrays[-1].ravel()])

    return run


@pytest.mark.parametrize("seed", SEEDS)
def test_values_and_derivatives(seed):
    random = np.random.default_rng(seed)
    x, p, lam = (random.uniform(-1, 1, size) for size in (N, N_P, 9))
    in_numpy, in_jax = program(seed, np), jax.jit(program(seed, jnp))

    def whole(both):
        return in_jax(both[:N], both[N:])

    with jax.enable_x64(True):
        slopes, curvature = map(np.array, jax.jit(lambda both: (jax.jacfwd(whole)(both), jax.hessian(
            lambda both: np.append(1, lam) @ whole(both))(both)))(np.append(x, p)))
    for route, run in ((ps.from_numpy, in_numpy), (ps.from_jax, in_jax)):
        functions = route(lambda x, p, run=run: run(x, p)[0], lambda x, p, run=run: run(x, p)[1:], n=N, n_p=N_P,
                          check=False)._functions
        f, g, gradient, jacobian, hessian = functions.new_model().evaluate(x, p, lam)
        in_p = functions.parameter_derivatives(x, p, lam)
        for found, wanted in (
                (np.append(f, g), in_numpy(x, p)), (np.vstack([gradient, jacobian.toarray()]), slopes[:, :N]),
                (hessian.toarray(), np.triu(curvature[:N, :N])), (np.vstack([in_p.f, in_p.g.toarray()]), slopes[:, N:]),
                (in_p.lagrangian_gradient.toarray(), curvature[:N, N:]),
                (functions.parameter_gradient(x, p, lam), np.append(1, lam) @ slopes[:, N:])):
            np.testing.assert_allclose(found, wanted, 1e-9, 1e-10)
