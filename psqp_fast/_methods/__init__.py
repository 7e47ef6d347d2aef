"""The algorithms, one a file, and the strategy that joins them."""
