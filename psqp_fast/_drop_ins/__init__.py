"""Other libraries' interfaces, on top of `Solver`."""
