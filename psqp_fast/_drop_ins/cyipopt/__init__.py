"""Stand-ins for cyipopt's `Problem` and `minimize_ipopt`. They need neither cyipopt nor Ipopt."""
