"""How a solution moves with p: its derivatives, and its whole path."""
