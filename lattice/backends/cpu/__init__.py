"""The `numba` back end: generated vector passes, driven by loops that Numba compiles once for all models.

_numba.py           the `Stepper`, which holds the arrays and lists the native calls of a step
_arrivals.py        its arrays and calls for delayed links
_convolved.py       its sums over a wide kernel, by Fourier transforms between the passes
_transforms.py      those transforms, for the usual sizes
_mean_output.py     its arrays and calls for the mean output
_readout.py         a dense product for electrodes that see many nodes
_self_check.py      compares new code with NumPy before it is used
layout/             where numbers and links lie in memory, and in which order nodes are visited
codegen/            writes the passes and the sums over links as LLVM code
loops/              the Python loops that Numba compiles
"""
