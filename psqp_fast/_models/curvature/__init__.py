"""Second derivatives for any model that lacks them, or is told not to use them."""
