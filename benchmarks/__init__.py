"""Measurements of psqp_fast. Run each command from a clone, as `python -m benchmarks.NAME`."""
