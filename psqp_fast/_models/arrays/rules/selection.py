"""The entries of an array that a traced mask selects. How many they are depends on x or p."""

from typing import Any

import numpy as np

from ..tape import current, refuse
from ..traced import Traced, lift


class Selection(Traced):
    """Elementwise operations, reductions and writes through the same mask work on `whole`, with all its entries.

    Anything else needs `boxed`, which branches on each entry of the mask.
    """

    __slots__ = ("mask", "whole")

    def __init__(self, whole: Any, mask: Traced) -> None:
        self.whole = lift(whole)
        self.mask = mask
        self.dtype = self.whole.dtype

    is_scalar = False
    is_symbolic = True
    ndim = property(lambda self: self.whole.ndim - self.mask.ndim + 1)

    @property
    def boxed(self) -> Any:  # type: ignore[override]
        return self.whole.boxed[decided(self.mask)]

    def __setitem__(self, key: Any, value: Any) -> None:
        wholes = wholes_of([value], self.mask, self.ndim) if key is Ellipsis else None
        if not wholes:
            refuse("how many entries this array has depends on x or p, so they cannot be written one by one")
        self.whole[...] = wholes[0]

    def spread_mask(self) -> Any:
        """The mask in the shape of `whole`."""
        mask = self.mask.reshape(self.mask.shape + (1,) * (self.whole.ndim - self.mask.ndim))
        return np.broadcast_to(mask, self.whole.shape)

    def has_mask(self, mask: Traced) -> bool:
        if mask.boxed.tobytes() == self.mask.boxed.tobytes():
            return mask.shape == self.mask.shape
        current().need_sharing()  # they may be one expression that is written twice
        return False


def decided(mask: Traced) -> np.ndarray:
    return np.array([bool(entry) for entry in mask.flatten()]).reshape(mask.shape)


def wholes_of(values: Any, mask: Traced, ndim: int) -> list[Any] | None:
    """What stands for each value among all entries, if each is a selection by the mask or does not vary along it."""
    wholes = []
    for value in map(lift, values):
        if isinstance(value, Selection) and value.ndim == ndim and value.has_mask(mask):
            wholes.append(value.whole)
        elif not isinstance(value, Selection) and value.ndim < ndim:
            wholes.append(value)
        else:
            return None
    return wholes
