"""What runs a program. A back end subclasses `Stepper`, and knows no model.

_stepper.py     the interface: `Stepper`, and the `Job` and `Chunk` that it is given
_choice.py      `Compute`, the user's choice of back end, precision and threads, and whether a back end works here
_numpy.py       the plain back end, to which the others are held
_trial.py       holds a back end to it, on made-up numbers
_shaky.py       NumPy with random rounding errors, which tells that trial how much to allow
_budget.py      how much of a device's memory a batch may take
_random.py      the random numbers that all back ends draw
cpu/            the `numba` back end
gpu/            the `cupy` back end
"""
