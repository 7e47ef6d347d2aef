"""Parametric SQP for sequences of related sparse nonlinear programs."""

from ._batch import solve_many as solve_many
from ._casadi import from_casadi as from_casadi
from ._check import check_derivatives as check_derivatives
from ._problem import Problem as Problem
from ._result import Result as Result
from ._result import Status as Status
from ._solver import Solver as Solver
