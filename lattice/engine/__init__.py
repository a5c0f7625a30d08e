"""The one stepping path, above the back ends. Every run is a batch of points.

_batch          advances points chunk by chunk, and does all but the arithmetic between chunks
_jobs           from points to what a back end is given
_sizing         how many points go in a batch
_timetable      what the inputs do at set times
_firings        when crossings have started something
_coefficients   from parameters to a program's numbers
_first_values   a program's values before its first step
_history        the ring of past steps
_recording      what is kept of a run
_snapshot       all that is needed to go on
_response       follows what the pulses change, with `_tracker`
_run            a single point that can be continued
_start          the first states
_request        checks a run's arguments
_choosing       picks between the CPU and a GPU

The folders: `points/` says what is run, `linear/` linearises it, `rest/` finds its rest state, and `results/` makes the
Dataset.
"""
