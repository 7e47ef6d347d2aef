"""A solve as a layer in PyTorch."""

from ._core.extras import require as _require

_require("torch")

from ._layers.torch_layer import Layer  # noqa: E402

__all__ = ["Layer"]
