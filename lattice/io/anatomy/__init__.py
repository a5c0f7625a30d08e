"""Readers of where things are in a head.

_surfaces   `read_surface`: the mesh of a cortex
_regions    its parcellation, and the regions' names
_sides      a file for each hemisphere, and which side a file's name suggests
_contacts   `read_contacts`: the places of electrodes
_names      matches their names under the spellings that clinical systems write
"""
