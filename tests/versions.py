"""Marks for tests that need more of CasADi than its oldest supported release has."""

import casadi as ca
import pytest

VERSION = tuple(map(int, ca.__version__.split(".")[:2]))
HAS_3_7 = VERSION >= (3, 7)
since_3_7 = pytest.mark.skipif(not HAS_3_7, reason="needs CasADi 3.7")
# Before 3.7, an SX expression cannot call a table.
kinds_with_calls = pytest.mark.parametrize("kind", [pytest.param(ca.SX, marks=since_3_7), ca.MX])
