"""Which deliveries must be ordered today, given the days on which the shop is shut.

Nobody orders on a shut day. An order that falls due on one is placed on the last open day before
it, so one morning may have to place several.
"""

from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array

PERIODS_PLANNED = 70  # A closure of up to ten weeks is seen to its end.


class OrderSlot(NamedTuple):
    """One delivery that is ordered today."""

    delay: int  # The periods until the day on which it falls due. It is 0 for today's own order.
    review: int  # The periods from that delivery until the next.


class OrderDays(NamedTuple):
    """The orders of one morning, and what follows them. Periods count from today."""

    slots: list[OrderSlot]
    next_order: int  # The next period in which an order is placed.
    next_delivery: int  # The first delivery that is ordered later than today.


def plan_order_days(lead_time: int, is_due: Array, is_shut: Array) -> OrderDays:
    """Find the orders that are placed today.

    Args:
        lead_time: The periods from an order to its delivery.
        is_due: By period from today, whether an order placed then could be delivered.
        is_shut: By period from today, whether the shop is shut. It is as long as `is_due`.
    """
    periods = np.arange(len(is_due) + 1)
    # With no lead time, an order is bought on its own day. Past the arrays' end, the shop is open.
    is_open = np.append(~is_shut | (lead_time == 0), True)
    last_open = np.maximum.accumulate(np.where(is_open, periods, -1))
    due = np.flatnonzero(np.append(is_due, True))
    placed = last_open[due]
    later = int(np.argmax(placed > 0))
    slots = [OrderSlot(int(due[k]), int(due[k + 1] - due[k])) for k in np.flatnonzero(placed == 0)]
    return OrderDays(slots, int(placed[later]), lead_time + int(due[later]))
