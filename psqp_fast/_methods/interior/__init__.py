"""The interior-point method for cold starts and lost paths, after Wächter and Biegler (2006)."""
