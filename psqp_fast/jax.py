"""A solve as a layer in JAX."""

from ._core.extras import require as _require

_require("jax")

from ._layers.jax_layer import Layer  # noqa: E402

__all__ = ["Layer"]
