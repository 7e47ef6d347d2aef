"""The executable `psqp`, which is called as Ipopt's is: it reads a .nl file and writes a .sol file."""
