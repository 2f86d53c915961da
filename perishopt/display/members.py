"""A row's lists as people read them: a table with a line for each member of a set, or one line."""

from collections.abc import Iterator, Sequence

from perishopt.common.formatting import format_cell, format_number
from perishopt.display.result_row import ResultRow
from perishopt.models.columns import list_results
from perishopt.models.expansion import as_declared

_MOST_IN_A_LINE = 12  # More numbers would bury the other rows of a table. The files have them all.


def member_tables(row: ResultRow) -> Iterator[list[list[str]]]:
    """Yield a table of the decisions and results over each set. Its first line has the headings."""
    if not (row.formulation and row.lists):
        return
    declared = as_declared(row.formulation)
    set_of = {d.name: d.over for d in declared.decisions} | list_results(declared)
    for over in declared.sets:
        columns = {name: values for name, values in row.lists.items() if set_of.get(name) == over}
        lines = enumerate(zip(*columns.values(), strict=False), 1)
        if body := [[str(i), *map(_format_element, values)] for i, values in lines]:
            yield [[over, *columns], *body]


def describe_lists(row: ResultRow) -> str:
    """Give a row's decisions that are over a set on one line, with only the start of a long one."""
    decided = (d.name for d in as_declared(row.formulation).decisions) if row.formulation else ()
    texts = []
    for name in (name for name in decided if name in row.lists):
        values = row.lists[name]
        shown = " ".join(_format_element(value, 4) for value in values[:_MOST_IN_A_LINE])
        more = f" ... ({len(values)} in all)" if len(values) > _MOST_IN_A_LINE else ""
        texts.append(f"{name} {shown}{more}")
    return "; ".join(texts)


def format_elements(values: Sequence[float]) -> str:
    """Write an input list: one number if all are the same, and a dash for one that is not given."""
    texts = list(map(format_cell, values))
    return texts[0] if len(set(texts)) == 1 else " ".join(text or "-" for text in texts)


def _format_element(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if value.is_integer() else format_number(value, digits)
