"""A formulation with lists, written out for one size of each set.

Each element becomes a parameter, a decision or a result of its own, under Pyomo's name for it, such
as `price[2]`. So the engine sees only single numbers, and limits and steps need no case for lists.
Only the reader and the writer of a table put the elements together.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo

from formulations.parts import Count, Decision, Formulation, Parameter, Scenario
from formulations.parts.declarations import value_of
from formulations.parts.lists import element_name, elements_in, list_name, sizes_in
from perishopt.common.arrays import Array
from perishopt.models.columns import list_results

Declared = TypeVar("Declared", Parameter, Decision)
Test = Callable[[Scenario], Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExpandedFormulation(Formulation):
    """A formulation whose parameters, decisions and reports are the elements of another's.

    Attributes:
        declared: The formulation as its author wrote it.
        sizes: The size of each set.
    """

    declared: Formulation
    sizes: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Nothing is checked, since the declared formulation has been."""

    def populate(self, m: pyo.Block, regime: str, values: Mapping[str, Any]) -> None:
        """Build the declared formulation, from values by the names of their elements."""
        names = (parameter.name for parameter in self.declared.parameters if parameter.over)
        lists = {name: elements_in(values, name) for name in names}
        self.declared.populate(m, regime, {**values, **lists})


def as_declared(formulation: Formulation) -> Formulation:
    """Return the formulation as its author wrote it, with its lists whole."""
    return formulation.declared if isinstance(formulation, ExpandedFormulation) else formulation


def example_sizes(formulation: Formulation) -> tuple[tuple[str, int], ...]:
    """Return the size of each set in the formulation's example."""
    return tuple(sizes_in(formulation.parameters, formulation.example).items())


def expand_lists(declared: Formulation, sizes: Mapping[str, int]) -> ExpandedFormulation:
    """Write out a formulation's lists, for sets of these sizes."""
    reported = list_results(declared)
    reports = [name for name in declared.reports if name not in reported]
    for name, over in reported.items():
        reports += [element_name(name, i) for i in range(1, sizes[over] + 1)]

    def in_any_element(test: Test) -> Test:
        return partial(_row_by_row, test, sizes, np.any)

    counts = [_with_bounds_by_row(count, sizes) for count in declared.counts]
    changes: dict[str, Any] = {
        "parameters": list(_elements(declared.parameters, declared, sizes)),
        "decisions": list(_elements(declared.decisions, declared, sizes)),
        "count": counts[0] if counts else None,
        "more_counts": tuple(counts[1:]),
        "example": _expand_example(declared, sizes),
        "reports": reports,
        "requires": {
            sentence: partial(_row_by_row, test, sizes, np.all)
            for sentence, test in declared.requires.items()
        },
        "cautions": {text: in_any_element(test) for text, test in declared.cautions.items()},
        "runaways": [replace(r, when=in_any_element(r.when)) for r in declared.runaways],
        "procedure": declared.procedure and partial(_run_procedure, declared),
    }
    kept = {part.name: getattr(declared, part.name) for part in fields(declared) if part.init}
    return ExpandedFormulation(**(kept | changes), declared=declared, sizes=sizes)


def with_whole_lists(values: Mapping[str, Any], sizes: Mapping[str, int]) -> dict[str, Any]:
    """Return one row's values, with the sets and the lists that a formulation's functions take.

    A list is a pandas Series from 1 to n, so that it is indexed as the model's components are.
    """
    if not sizes:
        return dict(values)
    import pandas as pd  # It is slow to load, and most models have no such function.

    found: dict[str, Any] = {over: range(1, size + 1) for over, size in sizes.items()}
    for name in dict.fromkeys(list_name(name) for name in values if name != list_name(name)):
        if elements := elements_in(values, name):
            found[name] = pd.Series(elements, index=range(1, len(elements) + 1))
    return {**values, **found}


def _elements(
    declarations: Iterable[Declared], declared: Formulation, sizes: Mapping[str, int]
) -> Iterator[Declared]:
    """Yield the declarations, with one for each element in place of a list's."""
    lists = {parameter.name for parameter in declared.parameters if parameter.over}
    for one in declarations:
        for index in range(1, sizes[one.over] + 1) if one.over else [0]:
            changes: dict[str, Any] = {}
            if index:
                changes["name"], changes["over"] = element_name(one.name, index), ""
                changes["symbol"] = one.symbol and element_name(one.symbol, index)
                changes["meaning"] = f"{one.meaning}, {one.over} {index}"
            if isinstance(one, Parameter) and one.default in lists:
                changes["default"] = element_name(str(one.default), index)
            if isinstance(one, Decision) and one.idle:
                combine = partial(_pick_element, index) if index else np.all
                changes["idle"] = partial(_row_by_row, one.idle, sizes, combine)
            yield replace(one, **changes)


def _pick_element(index: int, answer: Any) -> Any:
    return np.asarray(answer)[index - 1] if np.ndim(answer) else answer


def _with_bounds_by_row(count: Count, sizes: Mapping[str, int]) -> Count:
    bounds: dict[str, Any] = {"minimum": count.minimum, "maximum": count.maximum}
    functions = {side: partial(value_of, b) for side, b in bounds.items() if callable(b)}
    by_row: Any = {side: partial(_row_by_row, f, sizes, float) for side, f in functions.items()}
    return replace(count, **by_row)


def _row_by_row(
    function: Test, sizes: Mapping[str, int], combine: Callable[[Any], Any], s: Scenario
) -> Array:
    """Evaluate a formulation's function on each row's lists, and combine its answer to one."""
    columns = vars(s)
    shape = np.broadcast_shapes(*(c.shape for c in columns.values() if isinstance(c, np.ndarray)))
    answers = []
    for row in np.ndindex(shape):
        cells = {n: c[row] if isinstance(c, np.ndarray) else c for n, c in columns.items()}
        answers.append(combine(function(Scenario(**with_whole_lists(cells, sizes)))))
    return np.reshape(answers, shape)


def _run_procedure(declared: Formulation, s: Scenario) -> dict[str, Any]:
    assert declared.procedure
    answer = dict(declared.procedure(s))
    for name in (decision.name for decision in declared.decisions if decision.over):
        values = answer[name].values() if isinstance(answer[name], Mapping) else answer[name]
        answer |= {element_name(name, i): value for i, value in enumerate(values, 1)}
    return answer


def _expand_example(declared: Formulation, sizes: Mapping[str, int]) -> dict[str, Any]:
    """Return the example by element. Its lists are repeated or cut to fit the sets."""
    example = dict(declared.example)
    for parameter in declared.parameters:
        if parameter.over and parameter.name in example:
            given = np.asarray(example.pop(parameter.name), dtype=float)
            values = np.resize(given, sizes[parameter.over]).tolist()
            example |= {element_name(parameter.name, i): v for i, v in enumerate(values, 1)}
    return example
