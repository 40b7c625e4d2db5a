"""Each shared tolerance, named for what it guards. One folder's own numbers stay with it."""

import sys

#: The relative error that a few floating-point operations leave in a number.
ROUNDING_ERROR = 16 * sys.float_info.epsilon
#: A function that spreads no further on an axis is flat there. As a share, it is too little to see.
NEGLIGIBLE_SPREAD = 1e-9
#: The values that a solver leaves miss their function by up to about this much.
SOLUTION_TOLERANCE = 1e-6
#: By how much a row may miss, unless the user's options allow more. It is the default of HiGHS's
#: MIP, whose solutions users fix and solve again.
ROW_TOLERANCE = 1e-6
#: A value that is this near to a whole number is whole.
INTEGER_TOLERANCE = 1e-6
#: The largest such tolerance that any solver has by default.
LOOSEST_TOLERANCE = 1e-5
#: By how much a solver may leave a value beyond its bound, or two bounds may cross.
BOUND_TOLERANCE = 1e-6
#: An LP solver takes a smaller reduced cost for 0.
DUAL_TOLERANCE = 1e-7
#: The share of its terms' sizes that rounding may leave in a sum whose terms cancel.
CANCELLATION_ERROR = 1e-13
#: Two ratios of coefficients that differ by this share are the same.
SAME_RATIO = 1e-12
#: By how much a fit may miss a constraint of length 1.
FIT_ROW_TOLERANCE = 1e-9
#: A smaller number in a model is likely the rounding error of a 0.
ROUNDED_ZERO = 1e-12
#: A member's scale counts as at least this wherever values are divided by it.
LEAST_SCALE = 1e-12
