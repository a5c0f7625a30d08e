"""Where nodes lie and how they are linked.

_network        `Network`, and the functions through which other packages reach its private fields
_construction   how a network was made, and which regions were cut out of it since
_region         `Region`, a set of nodes
_selection      finds the nodes that a place, a shape, a number or a name stands for
_parcellation   named regions that divide the nodes among them
_layers         checks a new layer, and matches the nodes' regions with a connectome
_wiring         the layers as sparse matrices, which is what the engine takes
_kernels        how the weight of a link falls with its length
_convolution    a wide kernel on a sheet, which is applied by Fourier transforms
_normalising    scales the weights, for instance so that those into a node add up to 1
_geometry       the areas of nodes and the lengths of links
_places         checks and prints points in the plane or in space
_frames         the frames of places in a head, and the way into a surface's
_described      what a result says of its network
builders/       the functions that make networks
meshes/         the geometry of triangle meshes, for surfaces
"""
