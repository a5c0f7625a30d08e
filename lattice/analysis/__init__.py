"""Measures that take a Dataset and know nothing of the solver.

_measures    measures by name, as sweeps and experiment files ask for them, and their results in one Dataset
_signals     finds the trace, the field or the nodes' places in a run
_rhythm      frequency, size and shape of an oscillation; onset and offset of a discharge
_periods     the estimates of a period behind those
_spectra     spectra and spectrograms
_gaps        bridges missing samples, and says so
_waves       activation times, speed and direction, of a first front or of a train
_rises       when each node rises through a level
_phases      each node's phase, and the delays between neighbours that it gives
_slowness    the gradient of arrival times, on sheets and on surfaces
_spirals     the tips of spirals, and their tracks
_electrodes  traces as weighted sums of the nodes' output
_gain        the weights for contacts that see dipoles
_placing     brings contacts into a surface's frame, and checks that they lie at the cortex
_references  average, bipolar and other montages
"""
