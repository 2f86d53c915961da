"""The kinds of note that reading a history can give."""

from collections.abc import Callable

from perishopt.common.notes import Note, NoteKind, Weight

Notify = Callable[[Note], None]  # It is told of each note on the history as a whole.

# On the file and its columns.
FILE_FORMAT = NoteKind("file_format", Weight.CAUTION)
ROW_NUMBERS = NoteKind("row_numbers", Weight.REMARK)
WIDE_TABLE = NoteKind("wide_table", Weight.REMARK)
COLUMNS_GUESSED = NoteKind("columns_guessed", Weight.REMARK)
RIVAL_COLUMN = NoteKind("rival_column", Weight.CAUTION)
UNREAD_COLUMN = NoteKind("unread_column", Weight.CAUTION)
PRICE_OR_TOTAL = NoteKind("price_or_total", Weight.CAUTION)
PRICE_LIKE_TOTAL = NoteKind("price_like_total", Weight.WARNING)
DISCOUNT_IGNORED = NoteKind("discount_ignored", Weight.CAUTION)
ROW_IS_ONE_UNIT = NoteKind("row_is_one_unit", Weight.REMARK)
ALL_ONE_ITEM = NoteKind("all_one_item", Weight.WARNING)
OTHER_STORE = NoteKind("other_store", Weight.WARNING)
UNITS_LIKE_MONEY = NoteKind("units_like_money", Weight.WARNING)
UNITS_IN_DOUBT = NoteKind("units_in_doubt", Weight.CAUTION)
NO_PRICE = NoteKind("no_price", Weight.REMARK)

# On its times.
TAKEN_AS_UTC = NoteKind("taken_as_utc", Weight.REMARK)
CLOCK_UNUSED = NoteKind("clock_unused", Weight.CAUTION)
DAY_IN_DOUBT = NoteKind("day_in_doubt", Weight.WARNING)
STRAY_DATE = NoteKind("stray_date", Weight.CAUTION)
UNFINISHED_DAY = NoteKind("unfinished_day", Weight.REMARK)

# On its rows.
FILLED_DOWN = NoteKind("filled_down", Weight.REMARK)
SPLIT_BY_PACK = NoteKind("split_by_pack", Weight.REMARK)
SHOP_SHUT = NoteKind("shop_shut", Weight.REMARK)
EXTRAS_TAKEN_OFF = NoteKind("extras_taken_off", Weight.REMARK)
STORES_AS_ONE = NoteKind("stores_as_one", Weight.REMARK)  # The caller's --by asks for their sum.
NO_SALES_SET_ASIDE = NoteKind("no_sales_set_aside", Weight.REMARK)  # Such as voids and totals.
ROWS_SET_ASIDE = NoteKind("rows_set_aside", Weight.CAUTION)
PARTIAL_PERIOD = NoteKind("partial_period", Weight.CAUTION)
REPEATS_SUMMED = NoteKind("repeats_summed", Weight.CAUTION)
SEVERAL_ROWS_A_DATE = NoteKind("several_rows_a_date", Weight.WARNING)
MIXED_PACKS = NoteKind("mixed_packs", Weight.WARNING)
STORES_SUMMED = NoteKind("stores_summed", Weight.WARNING)
EXPORTS_SUMMED = NoteKind("exports_summed", Weight.CAUTION)
ROUNDED_CODES = NoteKind("rounded_codes", Weight.WARNING)
SALES_LEFT_OUT = NoteKind("sales_left_out", Weight.CAUTION)
BAD_ROW = NoteKind("bad_row", Weight.WARNING)

# On one item's periods and prices.
PERIODS_WITHOUT_STOCK = NoteKind("periods_without_stock", Weight.REMARK)
PERIODS_WITHDRAWN = NoteKind("periods_withdrawn", Weight.REMARK)
GAPS_AS_NO_SALES = NoteKind("gaps_as_no_sales", Weight.REMARK)
GAPS_AS_OFF_OFFER = NoteKind("gaps_as_off_offer", Weight.REMARK)
PRICES_SIDE_BY_SIDE = NoteKind("prices_side_by_side", Weight.REMARK)
STRAY_PRICE = NoteKind("stray_price", Weight.REMARK)
CLEARANCE = NoteKind("clearance", Weight.CAUTION)
NEW_PRICE = NoteKind("new_price", Weight.CAUTION)

# A note of one of these kinds could change any item's quantity, so it goes on every item's row.
ON_EVERY_ROW = (
    PRICE_LIKE_TOTAL,
    UNITS_LIKE_MONEY,
    UNITS_IN_DOUBT,
    ALL_ONE_ITEM,
    OTHER_STORE,
    SEVERAL_ROWS_A_DATE,
    STORES_SUMMED,
    EXPORTS_SUMMED,
    REPEATS_SUMMED,
    DAY_IN_DOUBT,
    STRAY_DATE,
)
