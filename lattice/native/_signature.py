"""The one signature of all native functions: the address of some bound arguments, and `FREE` integers.

So one can call another that it knows only by its address.
"""

import numpy as np

FREE = 6  # the most that a call needs: group, step, first, last, block and spare
SLOT = 6  # words for a bound argument: an integer, or an array's address and shape
WORD_BYTES = 8
CACHE_LINE = 64  # bytes

Kind = tuple[np.dtype, int] | None
"""What a loop's machine code depends on in a bound array: its type and its number of axes. None is for an integer."""
