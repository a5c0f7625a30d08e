"""Tells what a file is, and gets its content out, whatever that will be used for.

_detection      `recognised` makes a `Source` of a file, and unpacks it
_signatures     the name and the first bytes of each format, and of those that are refused with advice
_tables         a table from text or from a spreadsheet
_arrays         named arrays from NumPy, MATLAB, HDF5 and Matrix Market files
_matlab         MATLAB's structs, cells and objects, and HDF5, as named arrays
_neuroimaging   meshes, maps and parcellations from FreeSurfer and GIFTI files
_bids           finds and reads the side files of a BIDS folder
"""
