"""From bytes to text, and from text to a table.

_decoding    encodings and line ends; names the file in an error
_delimited   `Delimited`, the table that the readers work with
_rows        cuts lines into cells: finds the delimiter, and leaves out titles, comments and empty margins
_cells       what a cell holds: numbers with their decimal marks, names and headings
_units       the unit of time or length that a heading states
_bulk        the rest of a long table, which pandas parses
"""
