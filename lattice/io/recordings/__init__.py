"""Readers of measured responses, for `fit` and `locate`.

_responses   `read_responses`: the steps below in their order, and the result
_recording   what every source is turned into
_sources     chooses among the readers, and reads a result of our own
_edf         an EDF, piece by piece
_mne         MNE's objects, and the files that MNE reads
_tables      CSV and .mat
_side_files  adds what a BIDS folder says of the channels, the reference, the events and the contacts
_events      an event from a row of a table or an annotation
_pulses      which events are pulses, and which mark stretches that cannot be used
_channels    which channels are kept
_trials      the window, and the mean of a site's trials
"""
