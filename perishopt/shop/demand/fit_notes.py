"""The kinds of note that estimating an item's demand can give."""

from perishopt.common.notes import NoteKind, Weight
from perishopt.shop.history import reading_notes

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
SPECIAL_DAYS = NoteKind("special_days", Weight.REMARK)
CALENDAR_DOUBT = NoteKind("calendar_doubt", Weight.CAUTION)
NO_DECAY_RATE = NoteKind("no_decay_rate", Weight.REMARK)

# On the items together.
ALIKE_NAMES = NoteKind("alike_names", Weight.CAUTION)
CONTROL_IGNORED = NoteKind("control_ignored", Weight.CAUTION)
MIXED_TIME_UNITS = NoteKind("mixed_time_units", Weight.WARNING)

# The sheet's `fit_doubts` names a row's notes of these kinds, and each later command says this
# sentence for them. A misreading spoils the rule itself.
MISREADINGS = {
    reading_notes.PRICE_LIKE_TOTAL: "Its fitted prices look like the totals of whole lines",
    reading_notes.UNITS_LIKE_MONEY: "Its fitted sales look like takings, and not units",
    reading_notes.UNITS_IN_DOUBT: "Its fitted units may be from the wrong column",
    reading_notes.ALL_ONE_ITEM: "It was fitted to what may be several items",
    reading_notes.SEVERAL_ROWS_A_DATE: "It was fitted to what may be several items or stores",
    reading_notes.STORES_SUMMED: "It was fitted to the sum of several stores",
    reading_notes.MIXED_PACKS: "It was fitted to the sum of unlike packs or flavours",
    reading_notes.ROUNDED_CODES: "It was fitted to codes that a spreadsheet had rounded",
    reading_notes.DAY_IN_DOUBT: "Some of its fitted sales may be on the wrong day",
}
# These bear only on the level of demand, so a forecast from a later history overrules them.
LEVEL_DOUBTS = {
    reading_notes.EXPORTS_SUMMED: "It was fitted to the sum of exports that differ",
    reading_notes.REPEATS_SUMMED: "It was fitted to some rows that may be there twice",
    reading_notes.SALES_LEFT_OUT: "Some of its sales were left out of the fit",
    ROUGH_GUESS: "Its fitted demand is only a rough guess",
    OUTLIER: "Its fitted demand includes one period of huge sales",
    DEMAND_UNDERSTATED: "It sold out so often that its fitted demand is too low",
}
PASSED_ON = MISREADINGS | LEVEL_DOUBTS

# These bear only on the advised price. report/price_doubts.py has a sentence for each.
PRICE_DOUBTS = (CONTROL_MISSING, GROUP_LENDS, MOSTLY_SOLD_OUT)
