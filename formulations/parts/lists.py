"""Lists: values with one element for each member of a set, and the names of those elements."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.parts.declarations import Bound, Expr, FormulationError, Parameter, value_of


def element_name(name: str, index: int) -> str:
    """Name one element of a list as Pyomo does: `price[2]`. The first index is 1."""
    return f"{name}[{index}]"


def list_name(name: str) -> str:
    """Return the name of an element's list. Any other name is returned as it is."""
    return name.partition("[")[0]


def elements_in(values: Mapping[str, Any], name: str) -> list[Any]:
    """Return the values of a list's elements, in order. It is empty if there is no such list."""
    found: list[Any] = []
    while (element := element_name(name, len(found) + 1)) in values:
        found.append(values[element])
    return found


def gather_lists(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values with each list's elements as one tuple, where the first of them stood."""
    gathered: dict[str, Any] = {}
    for name, value in values.items():
        stem = list_name(name)
        gathered[stem] = value if name == stem else (*gathered.get(stem, ()), value)
    return gathered


def component_named(m: pyo.Block, name: str) -> Any:
    """Return a component of `m`, or one element of an indexed one. It is None if there is none."""
    return m.component(name) if name == list_name(name) else m.find_component(name)


def sizes_in(parameters: Sequence[Parameter], values: Mapping[str, Any]) -> dict[str, int]:
    """Return the size of each set: the length of its lists, or 1 if each is a single number."""
    sizes = {parameter.over: 1 for parameter in parameters if parameter.over}
    longest: dict[str, str] = {}
    for name, over in ((p.name, p.over) for p in parameters if p.name in values):
        length = np.size(values[name])
        if length == 1:
            continue
        if not (over and length):
            wanted = "one or more" if over else 'one number, or declare it over="SET"'
            raise FormulationError(f"{name} is given {length} numbers. Give {wanted}.", name)
        if length != sizes[over] and over in longest:
            raise FormulationError(
                f"{longest[over]} has {sizes[over]} numbers and {name} has {length}; "
                f"lists over {over} must be of one length.",
                name,
            )
        sizes[over], longest[over] = length, name
    return sizes


def indexed_param(m: pyo.Block, parameter: Parameter, value: Any) -> pyo.Param:
    """Return a mutable Param over the parameter's set. One number stands for every element."""
    members = m.component(parameter.over)
    numbers = np.broadcast_to(np.asarray(value, dtype=float), len(members)).tolist()
    initial = dict(zip(members, numbers, strict=True))
    return pyo.Param(members, initialize=initial, mutable=True, doc=parameter.meaning)


def element_bound(bound: Bound, m: pyo.Block, over: str, index: int) -> Expr:
    """Return the bound, or the typical size, of one element of a decision that is over a set.

    A function of `m` and the index is called as a Pyomo rule is. A function of `m` alone sees each
    list over the set as this element of it, unless it takes the lists apart itself.
    """
    function: Any = bound
    if callable(bound) and _count_required_arguments(bound) == 2:
        return function(m, index)
    try:
        value = value_of(bound, _OneMember(m, over, index))
    except TypeError:  # It has indexed an element, so it expects whole lists.
        value = value_of(bound, m)
    if isinstance(value, Mapping):
        return value[index]
    return value[index - 1] if isinstance(value, list | tuple) else value


def _count_required_arguments(function: Any) -> int:
    arguments = inspect.signature(function).parameters.values()
    return sum(argument.default is argument.empty for argument in arguments)


class _OneMember:
    """A Block as one member of a set sees it: each list over that set is the member's element."""

    def __init__(self, m: pyo.Block, over: str, index: int) -> None:
        self._block, self._members, self._index = m, m.component(over), index

    def __getattr__(self, name: str) -> Any:
        part = getattr(self._block, name)
        is_indexed = isinstance(part, pyo.Param | pyo.Var | pyo.Expression)
        # A list that has been substituted for is a dict.
        is_list = part.index_set() is self._members if is_indexed else isinstance(part, dict)
        return part[self._index] if is_list else part
