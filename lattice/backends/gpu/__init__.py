"""The `cupy` back end. The CUDA code that is the same for all programs is in `kernels/`.

_cupy.py        the `Stepper`, which holds the arrays on the device
_device.py      whether there is a working GPU, and what to say if not
_shapes.py      which kind of kernel runs a job, and in which blocks
_links.py       rearranges links for warps
_uploads.py     keeps them on the device
_convolving.py  the arrays and launches for a wide kernel
_memory.py      what a job takes of the device's memory
_self_check.py  holds each kernel to NumPy before it is used
_source.py      writes a program's passes as CUDA, and joins them with the kernels
_launching.py   compiles and launches the kernels
"""
