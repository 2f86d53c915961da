"""The kinds of note that estimating an item's demand can give."""

from perishopt.common.notes import NoteKind, Weight

# Why an item has its status.
OFF_SALE = NoteKind("off_sale", Weight.CAUTION)
NOTHING_SOLD = NoteKind("nothing_sold", Weight.WARNING)
TOO_FEW_PERIODS = NoteKind("too_few_periods", Weight.CAUTION)
ROUGH_GUESS = NoteKind("rough_guess", Weight.CAUTION)
PRICE_HELD = NoteKind("price_held", Weight.REMARK)
RESPONSE_UNMEASURED = NoteKind("response_unmeasured", Weight.REMARK)
RESPONSE_UNCLEAR = NoteKind("response_unclear", Weight.REMARK)
WEAK_INSTRUMENTS = NoteKind("weak_instruments", Weight.CAUTION)
BLENDED_PRICES = NoteKind("blended_prices", Weight.CAUTION)
LINE_MISFITS = NoteKind("line_misfits", Weight.CAUTION)
GROUP_LENDS = NoteKind("group_lends", Weight.REMARK)
GROUP_CANNOT_LEND = NoteKind("group_cannot_lend", Weight.REMARK)

# What may bias its estimates.
CONTROL_ADDED = NoteKind("control_added", Weight.REMARK)
CONTROL_MISSING = NoteKind("control_missing", Weight.CAUTION)
UNIT_CHANGES = NoteKind("unit_changes", Weight.CAUTION)
OUTLIER = NoteKind("outlier", Weight.WARNING)
UNNAMED_ITEMS = NoteKind("unnamed_items", Weight.WARNING)

# What its stock and waste show.
SOLD_OUT = NoteKind("sold_out", Weight.REMARK)
MOSTLY_SOLD_OUT = NoteKind("mostly_sold_out", Weight.CAUTION)
DEMAND_UNDERSTATED = NoteKind("demand_understated", Weight.WARNING)
RESTOCKED = NoteKind("restocked", Weight.REMARK)
NO_DECAY_RATE = NoteKind("no_decay_rate", Weight.REMARK)

# On the items together.
ALIKE_NAMES = NoteKind("alike_names", Weight.CAUTION)
CONTROL_IGNORED = NoteKind("control_ignored", Weight.CAUTION)
MIXED_TIME_UNITS = NoteKind("mixed_time_units", Weight.WARNING)
