"""What every front end provides."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

from .._ext.model import Model
from .inputs import Vector

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class ParameterDerivatives(NamedTuple):
    """Derivatives in p at fixed (x, lam_g)."""

    f: Vector  # of the objective
    g: "csc_array"  # of the constraints, m by n_p
    lagrangian_gradient: "csc_array"  # of grad_x (f + lam_g . g), n by n_p


class Functions(Protocol):
    """f and g as one front end holds them. Pickles, and is shared by solvers on any thread."""

    n: int
    m: int
    n_p: int | None  # None where any length of p is passed on

    def new_model(self) -> Model: ...

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives: ...
