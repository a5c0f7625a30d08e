"""The figures among which `plot` chooses.

_network      a network by itself
_runs         a single run
_sweeps       a sweep: what is drawn, and how it is laid out
_sweep_panel  one curve, map or picture of a sweep
_analyses     what the measures return
_diagrams     bifurcation diagrams and phase portraits
_responses    what `read_responses` returns
_inferences   what `fit` and `locate` return
"""
