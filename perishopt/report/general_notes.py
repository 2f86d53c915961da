"""The kinds of note that are about the results as a whole, and not about one row."""

from perishopt.common.notes import NoteKind, Weight

# The revenue that the results count on is far from what the items really took.
FAR_FROM_HISTORY = NoteKind("far_from_history", Weight.WARNING)
# The reader warned of something in the sheet, such as a misspelt header.
SHEET_WARNING = NoteKind("sheet_warning", Weight.WARNING)
# Several rows have one name, and each counts towards the total.
REPEATED_NAME = NoteKind("repeated_name", Weight.WARNING)
# The sheet is the output of `plan`, or of a run with its own aim or limits. The note says what
# became of them.
STORED_PLAN = NoteKind("stored_plan", Weight.CAUTION)
