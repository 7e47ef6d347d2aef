"""Lets one call at a time into a solver."""

cimport cython


@cython.final
cdef class Door:
    """Python runs a signal's handler only between its own instructions. Here there is none between taking the door and
    giving it back, so Ctrl-C can never leave it shut, as it can a lock that Python code takes.
    """

    cdef bint shut
    cdef object refusal

    def __init__(self, refusal):
        self.refusal = refusal

    def enter(self, function, *arguments):
        """Calls the function, or raises RuntimeError with the refusal while another call is inside."""
        if self.shut:
            raise RuntimeError(self.refusal)
        self.shut = True
        try:
            return function(*arguments)
        finally:
            self.shut = False
