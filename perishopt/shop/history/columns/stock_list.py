"""Telling a list of stock from a history of sales, whose columns it can resemble."""

from perishopt.common.errors import InputError, quote
from perishopt.shop.history.columns.choice import ColumnChoice
from perishopt.shop.history.fit_request import column_option


def refuse_stock_list(choice: ColumnChoice, quantity: str = "") -> None:
    """Raise an InputError if the table looks like a list of stock.

    Args:
        choice: The choice of columns so far.
        quantity: The header that was guessed to be the units sold, if any was.
    """
    signs = choice.find_spare("stock_list")
    if not quantity:
        signs += choice.find_spare("stock")
        if "stock" in choice.taken:
            signs.append(choice.taken["stock"])
    elif "revenue" in choice.taken or choice.find_spare("revenue", "sales") or choice.has_times:
        signs = []

    if signs:
        reason = f"it has {quote(signs[0].header)}, and no column of units sold"
    elif quantity and choice.by and choice.item_codes().max() + 1 == len(choice.lines) > 2:
        reason = "no item has more than one row"
    else:
        return
    remedy = column_option("units_sold", quantity or "HEADER")
    raise InputError(
        f"{choice.source.name} looks like a stock list, not a sales history: {reason}. Export "
        f"sales by date and item, or if these are sales, say so: {remedy}"
    )
