"""A batch of solves as one differentiable operation: a core on NumPy arrays, and its faces in PyTorch and JAX."""
