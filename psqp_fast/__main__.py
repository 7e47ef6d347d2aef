"""`python -m psqp_fast run script.py`, and `python -m psqp_fast compare script.py`."""

from ._drop_ins.command import main

if __name__ == "__main__":
    main()
