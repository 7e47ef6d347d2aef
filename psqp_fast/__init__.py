"""Parametric SQP for sequences of related sparse nonlinear programs."""
