import jax
import pytest


@pytest.fixture(autouse=True)
def quick_compilation():
    """XLA's optimizations would take most of these tests' time."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
