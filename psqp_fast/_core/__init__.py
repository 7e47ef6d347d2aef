"""What every method stands on: the workspace and its factor, limits, options and input."""
