"""What every front end provides."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._ext.model import Model
from .._ext.point import Point
from .inputs import Vector

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class ParameterDerivatives(NamedTuple):
    """Derivatives in p at fixed (x, lam_g)."""

    f: Vector  # of the objective
    g: "csc_array"  # of the constraints, m by n_p
    lagrangian_gradient: "csc_array"  # of grad_x (f + lam_g . g), n by n_p


class Estimates(Protocol):
    """`Model.estimates`, where first derivatives come from differences. Outside a solve they are always accurate."""

    @property
    def care(self) -> int:
        """Rises as the derivatives become more accurate."""

    def is_noisy(self) -> bool:
        """Whether only long steps show the slopes."""

    def begin(self) -> None:
        """A solve starts: derivatives may be rough until `refine` or `end`."""

    def end(self) -> None: ...

    def refine(self) -> bool:
        """Makes all further derivatives accurate, and returns whether the last ones were rough."""

    def finds_jump(self, x: Vector, end: Vector) -> bool:
        """Whether the functions jump on the short way from the last derivatives' x. The next ones then allow for it."""

    def vouch_for(self, point: Point) -> bool:
        """Whether a solution's derivatives were accurate. If not, the next ones will be."""

    def review(self, point: Point, tol: float) -> bool:
        """Call with each point just evaluated. Clears the residuals that lie within their doubt, since no step could
        reduce them. Returns True if the point has to be evaluated again, being too good for rough derivatives."""

    def noise(self) -> Vector:
        """How far each value of (f, g) may be off, or 0 where that is only rounding."""

    def doubts(self) -> tuple[NDArray[np.intp], NDArray[np.intp], Vector]:
        """Rows of (f, g), columns, and how far the last derivatives there may be off."""

    def slopes_of_fixed(self, point: Point) -> Vector:
        """What the differences have left out of ∇L, since they never move a fixed variable. It samples outside the
        bounds, and a slope that is undefined there counts as zero."""

    def residual_doubt(self, lam_g: Vector, beyond_rounding: bool = False) -> Vector:
        """How far each entry of the Lagrangian's last gradient may be off."""


class Curvature(Protocol):
    """`Model.curvature`, where the Hessian may be a quasi-Newton approximation."""

    @property
    def approximate(self) -> bool:
        """Whether it is one now. Then its inertia proves nothing."""

    def begin(self) -> None:
        """A solve starts."""

    def end(self) -> None: ...

    def forget(self) -> None:
        """Drops what earlier solves have taught it."""

    def definite(self) -> AbstractContextManager[None]:
        """Within it, an approximation is a new limited-memory BFGS matrix, which needs no shift."""

    def sharpen(self) -> bool:
        """Turns to differences for the rest of this solve if it may, and returns whether that is a change."""

    def product(self, x: Vector, p: Vector, lam_g: Vector, direction: Vector, reach: Vector) -> Vector:
        """The true Hessian times `direction`, by a difference that moves no variable by more than its `reach`."""


class Functions(Protocol):
    """f and g as one front end holds them. Pickles, and is shared by solvers on any thread."""

    n: int
    m: int
    n_p: int | None  # None where any length of p is passed on

    def new_model(self) -> Model: ...

    def failed_assertion(self, x: Vector, p: Vector) -> str | None:
        """The text of the one that makes f NaN there, if any does."""

    def parameter_derivatives(self, x: Vector, p: Vector, lam_g: Vector) -> ParameterDerivatives: ...
