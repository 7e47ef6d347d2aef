"""As `cyipopt.version`."""

__version__ = "1.7.0"  # whose interface this is

__all__ = ["__version__"]
