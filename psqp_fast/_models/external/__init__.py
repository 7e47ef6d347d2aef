"""External functions: scalar functions that a model calls, and that bring their own derivatives."""
