"""Each shared tolerance, named for what it guards. A number that one file uses stays there."""

#: By how much a row may miss, unless the user's options allow more. It is the default of HiGHS's
#: MIP, whose solutions users fix and solve again.
ROW_TOLERANCE = 1e-6
#: A value that is this near to a whole number is whole.
INTEGER_TOLERANCE = 1e-6
#: The largest such tolerance that any solver has by default.
LOOSEST_TOLERANCE = 1e-5
