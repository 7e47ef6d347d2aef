"""The JAX face, under each transformation and in both precisions."""

import copy
import pickle

import numpy as np
import pytest
from layer_problems import disc, double_well, scalar

jax = pytest.importorskip("jax")
jnp = jax.numpy

from psqp_fast.jax import Layer  # noqa: E402

POINTS = np.array([[2.0, 1.0], [0.3, 0.4], [-1.0, 3.0]])


@pytest.fixture(params=[False, True], ids=["float32", "float64"])
def close(request):
    """Sets the precision, and gives the comparison that suits it."""
    def assert_close(found, expected):
        assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11 if request.param else 1e-5)

    with jax.enable_x64(request.param):
        yield assert_close


def projected(p, ubg=1.0):
    return p / jnp.maximum(jnp.linalg.norm(p, axis=-1, keepdims=True) / jnp.sqrt(ubg), 1)


def rolled_out(step):
    return lambda p: jax.lax.scan(lambda x, push: (step(x + push), x), p[0], p)[1].sum()


TRANSFORMS = {
    "plain": lambda f: f,
    "jit": jax.jit,
    "vmap": jax.vmap,
    "grad": lambda f: jax.grad(lambda p: jnp.sin(f(p)).sum()),
    "jit of jacrev": lambda f: jax.jit(jax.jacrev(f)),
    "vmap of jacrev": lambda f: jax.jit(jax.vmap(jax.jacrev(f))),
    "grad of vmap": lambda f: jax.jit(jax.grad(lambda p: jax.vmap(f, 1)(p[None]).sum())),
    "grad of scan": lambda f: jax.grad(rolled_out(f)),
    "checkpoint": lambda f: jax.jit(jax.grad(lambda p: jax.checkpoint(f)(p).sum()))}


@pytest.mark.parametrize(("name", "close"), [*((name, False) for name in TRANSFORMS), ("grad", True),
                                             ("vmap of jacrev", True)], indirect=["close"])
def test_transformations_agree_with_the_closed_form(name, close):
    layer, transform, p = Layer(disc()), TRANSFORMS[name], jnp.asarray(POINTS)
    close(transform(lambda p: layer(p).x)(p), jax.jit(transform(projected))(p))


def test_gradients_of_f_and_g_reach_p_and_a_shared_bound(close):
    layer = Layer(disc())

    def loss(p, ubg):
        out = layer(p, x0=p, ubg=ubg)
        return out.f.sum() + 3 * out.g.sum()

    def expected(p, ubg):
        return ((projected(p, ubg) - p) ** 2).sum() + 3 * (projected(p, ubg) ** 2).sum()

    jax.tree.map(close, *(jax.jit(jax.grad(f, (0, 1)))(jnp.asarray(POINTS), 1.5) for f in (loss, expected)))


def test_the_dtype_is_the_inputs():
    with jax.enable_x64(True):
        out = jax.jit(Layer(disc()))(jnp.ones(2, jnp.float32), ubg=jnp.ones(1))
    assert [(part.dtype, part.shape) for part in out] == [("f4", (2,)), ("f4", ()), ("f4", (1,)), (bool, ())]


def test_lists_integers_and_no_parameters(close):
    close(Layer(disc())([3, 0]).x, jnp.array([1.0, 0]))
    layer = Layer(scalar(lambda x, p: (x - 1) ** 2, 0))
    close(jax.jit(jax.grad(lambda limit: layer(ubx=limit).x[0]))(0.5), jnp.ones(()))
    for p, error, words in [(None, ValueError, "p is missing"), ("ab", TypeError, "p must hold real numbers"),
                            (jnp.zeros(2, complex), TypeError, "p must hold real numbers")]:
        with pytest.raises(error, match=words):
            Layer(disc())(p)


def test_failures_raise_or_are_marked():
    radii = jnp.array([[1.0], [1], [-1]])
    with pytest.raises(RuntimeError, match=r"^sample 2 was not solved"):
        Layer(disc())(POINTS, ubg=radii)
    with pytest.raises((RuntimeError, ValueError), match="sample 2 was not solved"):
        jax.block_until_ready(jax.jit(Layer(disc()))(POINTS, ubg=radii))
    layer = Layer(disc(), on_failure="mark")
    gradient, out = jax.jit(jax.grad(lambda p: ((out := layer(p, ubg=radii)).x.sum(), out), has_aux=True))(POINTS)
    assert out.success.tolist() == [True, True, False] and gradient[1:].tolist() == [[1, 1], [0, 0]]


def test_second_derivatives_and_forward_mode_are_refused():
    layer = Layer(disc())
    for outer in (jax.jacrev, jax.jacfwd):
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            outer(jax.grad(lambda p: layer(p).x.sum() + p @ p))(POINTS[0])
    with pytest.raises(TypeError, match="forward-mode"):
        jax.jacfwd(lambda p: layer(p).x)(POINTS[0])


def test_copies_remember():
    layer = Layer(double_well(), guess=1)
    layer([0, 1], x0=-1)
    for other in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))):
        assert other([0, 1]).x == -1
        other.reset()
        assert other([0, 1]).x == 1 and other.counts["samples"] == 1
