"""One group's outcomes as people are shown them, from a run or from its stored results."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import OBJECTIVE, TOTAL_COST
from perishopt.common.formatting import format_count, format_label, format_number
from perishopt.studies import study_columns as names
from perishopt.studies.robust.criteria import CVAR, MEAN, REGRET, WORST
from perishopt.studies.robust.scenario_set import name_some
from perishopt.tables.numbers import clean_cell


class GroupOutcomes(NamedTuple):
    """What one policy gets in each of its scenarios. A cost is positive here.

    Attributes:
        label: The group's values in the columns that made the groups.
        rows: Its scenarios' places among all the rows.
        aim: What the amounts are: `profit`, `cost`, or the name of a stated aim.
        criterion: The criterion as it is stored, such as `cvar 0.1`.
        amounts: What each scenario gets from the policy. All are NaN if there is no policy.
        bests: What each could get alone.
        weights: Their probabilities.
        objective: The criterion's value.
        evpi: The expected value of perfect information.
        vss: The value of the stochastic solution.
    """

    label: str
    rows: Array
    aim: str
    criterion: str
    amounts: Array
    bests: Array
    weights: Array
    objective: float
    evpi: float
    vss: float

    @property
    def has_policy(self) -> bool:
        return not np.isnan(self.objective)

    @property
    def is_of_regret(self) -> bool:
        return self.criterion == REGRET

    @property
    def measure(self) -> str:
        """What the objective is, in words that can begin a sentence."""
        name, _, tail = self.criterion.partition(" ")
        if name == CVAR:
            return f"Expected {self.aim} in the worst {100 * float(tail):.6g}%"
        wording = {MEAN: "Expected {}", WORST: "The worst {}", REGRET: "The greatest regret"}
        return wording.get(name, "The objective").format(self.aim)

    def sentences(self, write: Callable[[float], str] = format_number) -> list[str]:
        """Return the summary of a group that has a policy. `write` formats an amount."""
        scenarios = format_count(len(self.rows), "scenario")
        span = f"{write(np.nanmin(self.amounts))} to {write(np.nanmax(self.amounts))}"
        found = [
            f"{self.measure} is {write(self.objective)}. "
            f"Over {scenarios}, {self.aim} runs from {span}."
        ]
        if not np.isnan(self.evpi):
            found.append(
                f"The expected value of perfect information is {write(self.evpi)}: knowing the "
                "scenario first would gain that much on average."
            )
        if not np.isnan(self.vss):
            measured = "" if self.criterion == MEAN else ", by this criterion,"
            found.append(
                f"The value of the stochastic solution is {write(self.vss)}: this policy does that "
                f"much better{measured} than the one for the mean parameters."
            )
        return found


def group_label(cells: Iterable[object]) -> str:
    """Join a row's cells in the columns that make the groups. It is empty if any of them is."""
    parts = [clean_cell(format_label(c) if isinstance(c, float) else c) for c in cells]
    # A cell with a comma is quoted, so that no two groups get one label.
    quoted = (repr(part) if "," in part and len(parts) > 1 else part for part in parts)
    return ", ".join(quoted) if all(parts) else ""


def outcomes_by_group(
    labels: Sequence[str],
    criteria: Sequence[str],
    aims: Sequence[str],
    column: Callable[[str], Array],
) -> Iterator[GroupOutcomes]:
    """Yield the outcomes of each group of some results.

    Args:
        labels: Each row's group.
        criteria: Each row's `robust_criterion`.
        aims: The name of each row's stated aim, or empty text where that is not known.
        column: Gives a column of numbers by its name, with NaN in a cell or column that is missing.
    """
    groups: dict[tuple[str, str], list[int]] = {}
    for row, key in enumerate(zip(labels, criteria, strict=True)):
        groups.setdefault(key, []).append(row)
    wanted = [names.SCENARIO_OBJECTIVE, names.BEST_OBJECTIVE, TOTAL_COST, names.BEST_PROFIT]
    wanted += [names.REGRET, "profit", names.WEIGHT, OBJECTIVE, names.EVPI, names.VSS]
    table = np.array([column(name) for name in wanted])
    for (label, criterion), rows in groups.items():
        stated, best_stated, cost, best, regret, profit, weights, *totals = table[:, rows]
        objective, evpi, vss = (float(values[0]) for values in totals)
        # A scenario that would trade ever less has a regret, but no profit of its own.
        aim = "profit"
        amounts, bests = np.where(
            np.isnan(profit), np.round([best - regret, best], 5), [profit, best]
        )
        if not np.isnan(stated).all():
            aim, amounts, bests = aims[rows[0]] or "the aim", stated, best_stated
        elif not np.isnan(cost).all():
            aim, amounts, bests = "cost", cost, -best
            objective = objective if criterion == REGRET else -objective
        yield GroupOutcomes(
            label, np.array(rows), aim, criterion, amounts, bests, weights, objective, evpi, vss
        )


def split_messages(messages: Sequence[str], titles: Sequence[str]) -> list[str]:
    """Return the sentences that all of a group's messages begin with, and then each one's rest.

    The rest is headed by the titles of the scenarios that have it.
    """
    sentences = [re.split(r"(?<=\.) ", message) for message in messages]
    alike = takewhile(lambda nth: len(set(nth)) == 1, zip(*sentences, strict=False))
    common = [nth[0] for nth in alike]
    holders: dict[str, list[str]] = {}
    for own, title in zip(sentences, titles, strict=True):
        holders.setdefault(" ".join(own[len(common) :]), []).append(title)
    rests = [f"{name_some(holders[rest])}: {rest}" for rest in holders if rest]
    return list(filter(None, [" ".join(common), *rests]))
