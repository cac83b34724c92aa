"""The child process that reads a workbook.

calamine fills the whole rectangle up to a sheet's farthest cell, and aborts if it cannot. So it
runs under a cap on memory, where that harms nobody. This package lies outside `io`, whose import
would load numpy.
"""

TOO_LARGE = 3  # as an exit status
