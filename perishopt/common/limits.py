"""Sizes past which input is refused. Each is well above real use."""

CELL_CHARACTERS = 32_767  # Excel's own limit, as are COLUMNS and XLSX_ROWS.
COLUMNS = 16_384
XLSX_ROWS = 1_048_575
TEX_ROWS = 10_000  # This is hundreds of pages. The rows are held in memory, to be rounded alike.
LINE_CHARACTERS = 4_000_000  # A file with no line ends must not be read whole.
UNPACKED_WORKBOOK_BYTES = 512 * 2**20  # A small archive can unpack to any size.
JSON_BYTES = 512 * 2**20  # A JSON file is held whole in memory, at several times its size.
DOWNWARD_NAMES = 1_000  # A sheet whose names run downwards is held whole, to be transposed.
SWEEP_ROWS = 10_000_000  # The quickest model takes over an hour on these, so more is likely a slip.
# The numbers in one list. Written in full, they still fit one cell of a workbook.
LIST_LENGTH = 1_000
# One row solves at most this many values of a whole number that is a plain int. Each is an NLP.
COUNTS_COMPARED = 104
# It screens this many if it states a maximum or needs them: a delivery a day for over a year.
COUNTS_SCREENED = 400
# One row compares at most this many combinations of several such decisions.
COMBINATIONS_COMPARED = 2_000
# One policy serves at most this many scenarios, since all of them are in memory at once.
SCENARIOS = 10_000
ROBUST_ROWS = 200_000  # The same, for all the groups of one run together.
