"""Parametric SQP for sequences of related sparse nonlinear programs."""

from ._batch.many import solve_many as solve_many
from ._branches import branches as branches
from ._drop_ins.casadi import from_opti as from_opti
from ._drop_ins.casadi import nlpsol as nlpsol
from ._drop_ins.replacement import replace_ipopt as replace_ipopt
from ._drop_ins.scipy import minimize as minimize
from ._methods.paper.continuation import euler_newton as euler_newton
from ._methods.paper.continuation import newton_homotopy as newton_homotopy
from ._models.arrays import from_numpy as from_numpy
from ._models.arrays import opaque as opaque
from ._models.casadi import from_casadi as from_casadi
from ._models.check import check_derivatives as check_derivatives
from ._models.jax import from_jax as from_jax
from ._models.nl import from_nl as from_nl
from ._models.problem import Problem as Problem
from ._models.quadratic import from_qp as from_qp
from ._parametric.events import Event as Event
from ._parametric.path import Path as Path
from ._parametric.sensitivity import Sensitivity as Sensitivity
from ._result import Result as Result
from ._result import Status as Status
from ._solver import Solver as Solver
