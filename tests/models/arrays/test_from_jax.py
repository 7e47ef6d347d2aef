"""A jaxpr gives JAX's own values and derivatives."""

import pickle

import jax
import jax.numpy as jnp
import jax.scipy as jsp
import numpy as np
import pytest
from jax import lax

import psqp_fast as ps

A = np.cos(np.arange(16.0) ** 2).reshape(4, 4) + 2 * np.eye(4)
GRID = np.array([0, 0.2, 0.45, 0.7, 1.5])


@jax.custom_jvp
def bent(x):
    """Its rule is not its derivative, so that ignoring the rule would show."""
    return jnp.sin(x)


bent.defjvp(lambda primals, tangents: (bent(*primals), bent(*primals) * primals[0] * tangents[0]))


def newton_root(x):
    return lax.while_loop(lambda y: abs(y * y - x) > 1e-14, lambda y: (y + x / y) / 2, 2.0)


root = jax.custom_jvp(lambda x: lax.stop_gradient(newton_root(x)))
root.defjvp(lambda primals, tangents: (root(*primals), tangents[0] / (2 * root(*primals))))
doubled = jax.custom_vjp(lambda x: x**2)
doubled.defvjp(lambda x: (doubled(x), x), lambda x, weight: (4 * x * weight,))


def roll_out(x):
    def step(state, u):
        return state + 0.1 * jnp.array([state[1], u - jnp.sin(state[0])]), state @ state

    return (*lax.scan(step, jnp.ones(2), x), *lax.scan(step, x[:2], x, reverse=True),
            lax.fori_loop(0, 3, lambda i, y: y * x[i] + 1, x[3]))


COMPILED = {
    "jit, vmap, remat": lambda x: jax.jit(jax.vmap(jax.checkpoint(lambda row: jnp.tanh(row @ x))))(A),
    "scan": roll_out,
    "cond": lambda x: (lax.cond(x[0] > 0.5, lambda y: jnp.sqrt(y - 0.5), jnp.cos, x[0]),
                       lax.switch((3 * x[1]).astype(int), [jnp.sin, jnp.exp, jnp.square], x)),
    "gather, scatter": lambda x: (x[np.array([3, 0, 0])] ** 2, x.at[np.array([1, 1, 9])].add(x[:3] ** 2),
                                  x.at[1:3].set(x[0] ** 2), x.at[np.array([2, 2])].max(x[:2]), jnp.pad(x, 1)[::-2],
                                  jax.ops.segment_sum(x**3, np.array([0, 1, 0, 1]), 2)),
    "traced index": lambda x: (jnp.interp(x, GRID, np.cos(GRID)), x[jnp.argmax(x)] ** 2, jnp.sort(x**2),
                               jnp.asarray(A)[(4 * x).astype(int), 1:] * x[0]),
    "reductions": lambda x: (jnp.cumsum(x**2), jnp.prod(x), jnp.std(x), jnp.linalg.norm(A * x, axis=0), x.max(),
                             jnp.einsum("ij,j,ik->k", A * x, x, A), jnp.convolve(x, x[:2]), jnp.clip(x, 0.3, 0.7)),
    "linear algebra": lambda x: (jnp.linalg.solve(A + x, x), jnp.linalg.inv(A[:2, :2] * x[:2]),
                                 jsp.linalg.cho_solve(jsp.linalg.cho_factor(A @ A.T + jnp.outer(x, x)), x)),
    "nn": lambda x: (jax.nn.relu(x - 0.5), jax.nn.softplus(x - x[0]), jax.nn.softmax(x), jax.nn.sigmoid(x),
                     jax.nn.gelu(x), jsp.special.logsumexp(x)),
    "complex": lambda x: (abs(jnp.exp(1j * x).sum()), jnp.fft.rfft(x**2).real),
    "custom_jvp": lambda x: (bent(x * x[0]), x * lax.stop_gradient(x), jax.grad(lambda y: jnp.sin(y @ y))(x)),
}
WITH_NODES = {
    "special": lambda x: (jsp.special.gammaln(x), jsp.special.i0e(x * x[0])),
    "eigenvalues": lambda x: jnp.linalg.eigvalsh(A + A.T + jnp.outer(x, x))[0] * x,
    "while": lambda x: (newton_root(x[0] + x[1]) * x[2], root(x[3])),
    "custom_vjp": lambda x: doubled(x * x[0]),
}


def flat(results):
    return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(results)])


@pytest.mark.parametrize("name", COMPILED | WITH_NODES)
def test_values_and_derivatives(name):
    function, random = (COMPILED | WITH_NODES)[name], np.random.default_rng(0)
    problem = ps.from_jax(lambda x, p: 0, jax.jit(lambda x, p: function(x)), n=4, lbx=0.1, ubx=1, check=False)
    assert bool(problem._functions.trace.calls) == (name in WITH_NODES)
    mode, lam = jax.jacrev if name == "custom_vjp" else jax.jacfwd, random.normal(size=problem.m)
    model = problem._functions.new_model()
    reference = jax.jit(lambda x: (flat(function(x)), mode(lambda y: flat(function(y)))(x),
                                   jnp.triu(mode(mode(lambda y: lam @ flat(function(y))))(x))))
    for x in random.uniform(0.1, 1, (3, 4)):
        _, g, _, jacobian, hessian = model.evaluate(x, [], lam)
        with jax.enable_x64(True):
            wanted = reference(x)
        if name == "custom_jvp":  # a rule need not give a symmetric Hessian
            wanted = wanted[:2]
        for found, expected in zip((g, jacobian.toarray(), hessian.toarray()), wanted, strict=False):
            np.testing.assert_allclose(found, expected, 1e-9, 1e-10)


def test_second_derivatives_follow_a_custom_rule():
    model = ps.from_jax(lambda x, p: bent(x[0]), n=1)._functions.new_model()
    assert model.evaluate([0.7], [], [])[4][0, 0] == pytest.approx(np.sin(0.7) * (1 + 0.7**2))


def test_solves_in_double_precision_and_pickles():
    problem = ps.from_jax(lambda x, p: jnp.sum((x - p / 3) ** 2), lambda x, p: x @ x, n=2, n_p=2, ubg=1)
    solver = ps.Solver(pickle.loads(pickle.dumps(problem)))
    np.testing.assert_allclose(solver.solve([1, 2]).x, [1 / 3, 2 / 3], 1e-9)
    np.testing.assert_allclose(solver.sensitivity().jacobian(), np.eye(2) / 3, atol=1e-9)


def test_a_node_that_jax_evaluates_says_that_it_does_not_pickle():
    with pytest.raises(pickle.PicklingError, match="bessel_i0e"):
        pickle.dumps(ps.from_jax(lambda x, p: jsp.special.i0e(x[0]), n=1))


def test_rounded_constants_get_a_warning_and_exact_ones_none():
    ps.from_jax(lambda x, p: x @ np.float32([0.5, 3]), n=2)
    with pytest.warns(UserWarning, match=r"single precision, such as 0\.1000000") as caught:
        ps.from_jax(lambda x, p: x @ np.float32([0.1, 3]), n=2)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("function", "text"), [
    (lambda x, p: x.astype(jnp.float32).sum(), "float32"),
    (lambda x, p: x[0] if x[0] > 0 else x[1], "boolean conversion"),
    (lambda x, p: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), x.dtype), x[0]), "cannot differentiate")])
def test_refusals(function, text):
    with pytest.raises(TypeError, match=text):
        ps.from_jax(function, n=2)


def test_a_changed_closure_is_traced_again():
    costs = np.ones(2)
    solver = ps.Solver(ps.from_jax(lambda x, p: jnp.dot(costs, x), n=2, lbx=0, ubx=1))
    assert solver.solve().x == pytest.approx([0, 0])
    costs[1] = -1
    assert solver.solve().x == pytest.approx([0, 1])
