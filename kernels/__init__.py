"""The CUDA C sources that are the same for all programs. `lattice/backends/gpu/_source.py` joins them with a program.

arithmetic.cuh  the functions that formulas call, and sums over a warp
inputs.cuh      random numbers, and delayed signals
chunk.cuh       what changes from one chunk of steps to the next
node.cuh        the kernels' arguments, and what a thread knows of its node
shared.cuh      what block.cu and strided.cu have in common
block.cu        steps small networks, with a thread for each node
strided.cu      steps networks of a few thousand nodes, with a block for each point
grid.cu         steps large networks, with a launch for each pass
convolution.cu  sums over a wide kernel, between the passes of grid.cu
summaries.cu    the few numbers that the host needs after a chunk
"""
