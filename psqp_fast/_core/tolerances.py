"""The tolerances that several methods share. One that a single file needs stands at the top of that file."""

SCALED_SLACK = 10  # times tol: the η that Newton's method goes on to, so that odd units cannot fake convergence
AT_ROUNDING = 1e-12  # a KKT error that no longer falls from here has met the precision of the numbers
MEASURABLE = 1e-13  # relative to its terms: the least change of a function that rounding cannot explain
LOCAL_STEP = 1e-6  # a scaled step this short changes f by too little to be judged by it
ON_THE_PATH = 1e-4  # an η from which Newton's method is expected to converge, so it is enough before t = 1
PROMISING = 0.1  # the mean residual up to which a start is mostly right
DIVERGED = 1e20  # of x or -f, as in Ipopt
