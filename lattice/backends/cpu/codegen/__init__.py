"""Writes LLVM code with llvmlite. The Python here runs once, to write instructions, and never during a step.

_passes.py          a native function for each pass of a program
_stages.py          cuts a pass into short loops
_link_sums.py       sums over the links of a sheet or a large graph
_slice_sums.py      sums over those of a surface or another irregular network
_matrix_sums.py     sums over the links of a dense or tiny one
_delayed_sums.py    sums over delayed links, and keeps their past
_convolution.py     sums over a wide kernel
_fourier.py         the transforms that those need
_means.py           the mean output, where a vector holds several points
_formulas.py        a line of a program
functions/          log, pow, sin and the other functions that users' equations may call
_vectors.py         arithmetic, exp and the sigmoids, on vectors
_function.py        a function's arguments, loops and access to memory
"""
