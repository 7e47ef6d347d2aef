"""Parametric SQP for sequences of related sparse nonlinear programs."""

from ._batch import solve_many as solve_many
from ._branches import branches as branches
from ._casadi import from_casadi as from_casadi
from ._casadi.drop_ins import from_opti as from_opti
from ._casadi.drop_ins import nlpsol as nlpsol
from ._check import check_derivatives as check_derivatives
from ._continuation import euler_newton as euler_newton
from ._continuation import newton_homotopy as newton_homotopy
from ._parametric.events import Event as Event
from ._parametric.path import Path as Path
from ._parametric.sensitivity import Sensitivity as Sensitivity
from ._problem import Problem as Problem
from ._result import Result as Result
from ._result import Status as Status
from ._scipy import minimize as minimize
from ._solver import Solver as Solver
