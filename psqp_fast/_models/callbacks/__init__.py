"""Problems whose functions are Python or Numba callbacks."""
