"""A formulation's notation, equations and constraints in LaTeX, read from its Pyomo model.

What `add_stock` solves is stated as papers state it: the differential equation of each stretch,
and each total as an integral.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable as is_variable

from formulations.parts import Formulation
from formulations.parts.accounts import PER_UNIT_TIME, is_only_costs
from formulations.parts.declarations import Expr, value_of
from formulations.parts.expressions import Integral, is_number, symbol, times
from formulations.parts.lists import sizes_in
from formulations.parts.quadrature import with_fineness
from formulations.parts.stock import DEMAND_RULE, stretches_of, weightings_of
from formulations.parts.stretch import QUANTITIES, StretchBlock
from formulations.parts.substitution import EFFECTIVE, substituted_names
from perishopt.common.errors import InputError, join_words, quote, suggestion
from perishopt.common.formatting import format_cell
from perishopt.models.aims import declared_aim, result_expression
from perishopt.models.catalog import locate_errors_in
from perishopt.models.model import Model
from perishopt.models.unknown_names import describe_unknown_names
from perishopt.studies.latex.escaping import escape_text
from perishopt.studies.latex.set_notation import SetNotation, with_indices
from perishopt.studies.latex.symbols import declared_symbol
from perishopt.studies.latex.typeset import (
    ATOM,
    LINE,
    Tex,
    TooLong,
    Typesetter,
    add_subscript,
    box,
    letter,
    put_in_brackets,
    surround,
    word,
)

# A name whose author gave it no symbol gets this one, if the letter is free.
_USUAL_SYMBOLS = {
    "base_demand": "a", "price_slope": "b", "order_cost": "K", "unit_cost": "c",
    "holding_cost": "h", "shortage_cost": "s", "lost_sale_cost": "l", "decay_rate": "theta",
    "fresh_time": "td", "impatience": "delta", "stock_effect": "eta", "horizon": "H",
    "price": "p", "stockout_time": "t1", "cycle_time": "T", "order_quantity": "Q", "demand": "D",
    "profit": "Pi", "revenue": "R", "initial_stock": "I0",
}  # fmt: skip
_FAMILIES = {"cost": "C", "revenue": "R", "units": "N", "integral": "A"}
_LONGEST_SUBSCRIPT = 14  # A subscript of more letters than this goes by its initials.
# The parts add these to any model. Each is printed only if something that is printed uses it.
_INCIDENTAL = {
    *QUANTITIES,
    "initial_stock",
    "peak_stock",
    "spoiled_share",
    "fill_rate",
    "profit_sd",
}
_NOTES = {
    "exprel": "Where a rate in a divisor is 0, the quotient stands for its limit.",
    "normal_cdf": r"$\Phi$ is the standard normal distribution function.",
    "normal_loss": r"$\mathcal{L}(z) = \varphi(z) - z\,(1 - \Phi(z))$ is the standard normal loss.",
}
_LE, _GE = r"\le", r"\ge"
_LIST_LENGTH = 2  # The least whole number that shows the pattern of a list.
_SET_SIZES = (4, 5)  # With fewer members, a sum over all but one shows no pattern.
_ROWS_OF_A_TABLE = 36  # More would not fit a page.
# The groups of equations, by the words that introduce them.
_STOCK = "The stock follows"
_TERMS = "The terms are"
_CONSTRAINTS = "The constraints are"


class Equation(NamedTuple):
    group: str
    name: str
    text: str


class TypesetModel(NamedTuple):
    """A model's mathematics in LaTeX, before it is laid out for a paper or a notebook."""

    notation: list[tuple[str, str, str, str]]  # The kind, symbol, meaning and unit of each thing.
    aim: str
    equations: dict[str, list[Equation]]  # By regime. Those that all share are under "".
    notes: list[str]


def as_latex(model: Model, settings: Mapping[str, str]) -> str:
    """Return the model's notation and equations, as text to \\input.

    Args:
        model: The model to typeset.
        settings: It may hold a `regime`, and a value for any choice or whole number.

    Raises:
        InputError: A setting is none of those, or its value is not allowed.
    """
    typeset = typeset_model(model, settings)
    parts = [
        f"% {format_cell(model.formulation.title)}\n" + r"% Needs \usepackage{amsmath,booktabs}.",
        *_notation(typeset.notation),
        typeset.aim,
    ]
    for regime, equations in typeset.equations.items():
        parts += [rf"\paragraph{{Regime {escape_text(regime)}.}}"] * bool(regime)
        parts += _displays(equations)
    return "\n\n".join(part.strip() for part in (*parts, *typeset.notes)) + "\n"


def typeset_model(model: Model, settings: Mapping[str, str]) -> TypesetModel:
    """Typeset the model under these settings, which are those of `as_latex`."""
    for sentence in describe_unknown_names(model, "symbols"):
        raise InputError(sentence)
    values, regimes = _resolve_settings(model, settings)
    if model.formulation.sets:
        # What is printed holds for sets of any size if it is the same for two sizes of each.
        with suppress(InputError):
            first, second = (
                _typeset_at(model, regimes, _with_set_sizes(model.formulation, values, smallest))
                for smallest in _SET_SIZES
            )
            if first == second:
                return first
    typeset = _typeset_at(model, regimes, values)
    sizes = sizes_in(model.formulation.parameters, values)
    members = [f"{size} members of the set {escape_text(over)}" for over, size in sizes.items()]
    notes = [f"The equations are those for {join_words(members)}."] if members else []
    return typeset._replace(notes=[*notes, *typeset.notes])


def _with_set_sizes(
    formulation: Formulation, values: Mapping[str, Any], smallest: int
) -> dict[str, Any]:
    """Repeat or cut the lists, so that the first set has this size and no two have the same."""
    sizes = {over: smallest + k for k, over in enumerate(formulation.sets)}
    lists = (parameter for parameter in formulation.parameters if parameter.over)
    return {**values, **{p.name: np.resize(values[p.name], sizes[p.over]) for p in lists}}


def _typeset_at(model: Model, regimes: Sequence[str], values: Mapping[str, Any]) -> TypesetModel:
    formulation = model.formulation
    built = {regime: _build_model(model, regime, values) for regime in regimes}
    pages = {regime: _RegimeEquations(formulation, m) for regime, m in built.items()}
    first = pages[regimes[0]]
    shared = [e for e in first.equations if all(e in page.equations for page in pages.values())]

    given = [f"{c.name} = {values[c.name]}" for c in formulation.choices]
    given += [f"{c.name} = {values[c.name]}" for c in formulation.counts if first.is_number(c.name)]
    here = f"Here {join_words(given)}.".replace("_", " ") if given else ""
    equations = {"": shared} if shared else {}
    for regime, page in pages.items():
        if own := [equation for equation in page.equations if equation not in shared]:
            equations[regime] = own
    notes = ["The answer is the best over these regimes."] * (len(regimes) > 1)
    functions = {name for page in pages.values() for name in page.typeset.functions}
    notes += [note for name, note in _NOTES.items() if name in functions]
    rows = [row for page in pages.values() for row in page.notation()]
    kinds = list(dict.fromkeys(kind for kind, *_ in rows))
    notation = sorted(dict.fromkeys(rows), key=lambda row: kinds.index(row[0]))
    return TypesetModel(notation, f"{first.aim()} {escape_text(here)}", equations, notes)


def _resolve_settings(
    model: Model, settings: Mapping[str, str]
) -> tuple[dict[str, Any], list[str]]:
    """Return a value for all that `build` is given, and the regimes to print."""
    formulation = model.formulation
    words = {choice.name: choice.values for choice in formulation.choices}
    words |= {"regime": tuple(formulation.regimes)} if any(formulation.regimes) else {}
    counts = {count.name: count for count in formulation.counts}
    values = model.example | next(model.structures(counts=(_LIST_LENGTH,))).settings
    for name, value in settings.items():
        if name in counts:
            (low,), (high,) = _example_range(model, name, values)
            if not (value.isdecimal() and low <= int(value) <= min(high, counts[name].largest)):
                raise InputError(f"{name} is {quote(value)}; give a whole number in its range.")
        elif name not in words:
            raise InputError(
                f"{quote(name)} is no regime, choice or whole number of {model.name}, and only "
                f"those change its equations. {suggestion(name, [*words, *counts])}".strip()
            )
        elif value not in words[name]:
            raise InputError(f"{name} is {quote(value)}; give {join_words(words[name], 'or')}.")
    regimes = [settings["regime"]] if "regime" in settings else list(formulation.regimes)
    return values | dict(settings), regimes


def _example_range(model: Model, name: str, values: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the first and last value that the example allows for a whole number."""
    expanded = model.expanded
    count = next(count for count in expanded.formulation.counts if count.name == name)
    single = {name: value for name, value in values.items() if not np.ndim(value)}
    return expanded.range_of(count, expanded.example | single, 1)


def _build_model(model: Model, regime: str, values: Mapping[str, Any]) -> pyo.ConcreteModel:
    """Build the model, with each whole number as a symbol unless the model branches on it."""
    formulation = model.formulation

    def with_symbols(m: pyo.Block, regime: str) -> None:
        for count in formulation.counts:
            delattr(m, count.name)
            m.add_component(count.name, pyo.Param(initialize=int(values[count.name]), mutable=True))
        formulation.build(m, regime)

    with with_fineness(0):
        if formulation.counts and not any(decision.each for decision in formulation.decisions):
            with suppress(Exception):  # The user's code may refuse a symbol in any way.
                m = pyo.ConcreteModel()
                replace(formulation, build=with_symbols).populate(m, regime, values)
                return m
        with locate_errors_in(model.ref):
            formulation.populate(m := pyo.ConcreteModel(), regime, values)
    return m


class _RegimeEquations:
    """One regime's equations, and the symbols that they use."""

    def __init__(self, formulation: Formulation, m: pyo.Block) -> None:
        self._formulation = formulation
        self._m = m
        self.typeset = Typesetter({})
        self._symbols: dict[str, Tex] = {}
        self._with_members: dict[str, Tex] = {}  # One element's symbol, for each list.
        self._stocks: dict[StretchBlock, Tex] = {}
        self._declared: list[Any] = [
            *formulation.counts,
            *formulation.decisions,
            *formulation.parameters,
        ]
        blocks = m.block_data_objects(active=True)
        self._stretches = list(
            dict.fromkeys(stretch for b in blocks for stretch in stretches_of(b))
        )
        self._inner = {
            id(b) for stretch in self._stretches for b in stretch.block.block_data_objects()
        }
        self._weightings = [w for b in m.block_data_objects() for w in weightings_of(b)]
        hidden = {id(weighting.total) for weighting in self._weightings}
        self._expressions = [
            e
            for e in m.component_objects(pyo.Expression, active=True)
            if e.name in formulation.symbols
            or not (id(e.parent_block()) in self._inner or id(e) in hidden)
            if not e.local_name.startswith(("typical_", "_"))
        ]
        # Each substituted parameter, by the name of its Expression. Those are defined first.
        self._substituted = {EFFECTIVE + n: n for n in substituted_names(formulation.substitutions)}
        self._expressions.sort(key=lambda e: e.name not in self._substituted)
        self._integrals: dict[int, Expr] = {}  # What each stretch's total with a symbol stands for.
        sizes = {over: len(m.component(over)) for over in formulation.sets}
        names = {part.name for part in m.component_objects()} - {d.name for d in self._declared}
        self._sets = SetNotation(sizes, names)
        self.typeset.fold = self._sets.fold_sum if sizes else None
        self._name_everything()
        # The definitions are typeset last, since the others decide which terms are used.
        stock = list(self._stock_equations())
        constraints = list(self._constraints())
        aim = declared_aim(formulation)
        self._sought = self.typeset(result_expression(m, aim.result)).text if aim else ""
        written_out = list(dict.fromkeys([*stock, *self._definitions(), *constraints]))
        self._printed = {equation.name for equation in written_out}
        self.equations = self._fold_equations(written_out) if sizes else written_out

    def is_number(self, name: str) -> bool:
        return self._m.component(name) is None

    def aim(self) -> str:
        """Return the sentence that says what to choose, and what to maximise or minimise."""
        decided: list[Any] = [*self._formulation.counts, *self._formulation.decisions]
        symbols = join_words([f"${self._general_symbol(d.name)}$" for d in decided])
        if aim := declared_aim(self._formulation):
            verb = "maximise" if aim.sign > 0 else "minimise"
            name = escape_text(aim.name.replace("_", " "))
            return f"Choose {symbols} to {verb} the {name}, ${self._sought}$."
        profit = self._symbols["profit"].text
        basis = escape_text(self._formulation.basis)
        if is_only_costs(self._m.profit):
            return f"Choose {symbols} to minimise the cost {basis}, $-{profit}$."
        return f"Choose {symbols} to maximise the profit {basis}, ${profit}$."

    def notation(self) -> Iterator[tuple[str, str, str, str]]:
        """Yield the kind, symbol, meaning and unit of each thing that the equations use."""
        for over, (index, size) in self._sets.letters.items():
            yield "Sets", rf"{index} = 1, \dots, {size}", f"Each {over.replace('_', ' ')}", ""
        for d in self._declared:
            if d not in self._formulation.parameters:
                yield "Decisions", self._general_symbol(d.name), d.meaning, d.unit
            elif not self.typeset.used.isdisjoint(map(id, self._m.component(d.name).values())):
                yield "Parameters", self._general_symbol(d.name), d.meaning, d.unit
        for e in self._expressions:
            if any(data.name in self._printed for data in e.values()):
                yield "Terms", self._general_symbol(e.name), self._meaning_of(e), ""

    def _general_symbol(self, name: str) -> str:
        """Return a component's symbol, with the index of each set that it is over."""
        return self._sets.spell_generally(self._with_members.get(name) or self._symbols[name])

    def _fold_equations(self, equations: Sequence[Equation]) -> list[Equation]:
        """State once what holds for each member of a set, under the name that the members share."""

        def shared_name(equation: Equation) -> str:
            return re.sub(r"\[[\d,]+\]", "", self._sets.split_name(equation.name)[0])

        folded = self._sets.fold_equations([((e.group, shared_name(e)), e.text) for e in equations])
        return [Equation(*label, self._sets.spell(text)) for label, text in folded]

    def _split_names(self, components: Sequence[Any]) -> dict[str, tuple[str, list[str]]]:
        """Return the name under which each component gets its symbol, and its members' marks.

        Where each member of a set has one stock, `item2.order_quantity` is just an order quantity.
        """
        found = {component.name: self._sets.split_name(component.name) for component in components}
        owners = {name.rpartition(".")[0] for name, marks in found.values() if marks} - {""}
        indexed = {component.name for component in components if component.is_indexed()}
        for full, (name, marks) in found.items():
            local = name.rpartition(".")[2]
            if marks and name in indexed:  # Its elements have that symbol with those indices.
                found[full] = f"own_{name}", marks
            elif marks and len(owners) == 1 and local not in indexed:
                found[full] = local, marks
        return found

    def _meaning_of(self, expression: Any) -> str:
        if name := self._substituted.get(expression.name):
            return f"{self._m.component(name).doc}: the value in effect"
        is_described = expression.doc and expression.doc != PER_UNIT_TIME
        name = self._sets.split_name(expression.name)[0]
        return expression.doc if is_described else _in_words(name)

    def _name_everything(self) -> None:
        """Give each component a symbol. The author's own come first, and keep their letters."""
        m = self._m
        known = self.typeset.known
        others = list(m.component_objects((pyo.Var, pyo.Param)))
        others = [c for c in others if id(c.parent_block()) not in self._inner] + self._expressions
        split = self._split_names(others)
        names = [*(d.name for d in self._declared), *(name for name, _ in split.values())]
        stated = {d.name: d.symbol for d in self._declared}
        chosen = stated | dict(self._formulation.symbols)
        counts = {count.name for count in self._formulation.counts}
        ways: list[Callable[[str], Iterable[Tex | None]]] = [
            lambda name: [declared_symbol(chosen[name])] if chosen.get(name) else [],
            lambda name: [letter(name)] if _is_letter(name) else [],
            lambda name: map(
                letter, "nmk" if name in counts else _USUAL_SYMBOLS.get(name, "").split()
            ),
            _family_symbols,
            self._derived_symbols,
            lambda name: _abbreviations(name, is_term=name not in stated),
        ]
        for way, name in product(ways, dict.fromkeys(names)):
            for tex in way(name):
                if tex and tex.text not in {used.text for used in self._symbols.values()}:
                    self._symbols.setdefault(name, tex)
        for component in others:
            name, members = split[component.name]
            stem = self._symbols.setdefault(component.name, self._symbols[name])
            for index, data in component.items():
                marks = [] if index is None else self._sets.index_marks(component, index)
                parts = index if isinstance(index, tuple) else [index]
                if members or any(marks):
                    labels = [
                        mark or _index(escape_text(str(part)))
                        for mark, part in zip(marks, parts, strict=False)
                    ]
                    known[id(data)] = with_indices(stem, [*members, *labels])
                    self._with_members[component.name] = with_indices(
                        stem, [*members, *filter(None, marks)]
                    )
                else:
                    label = _index(escape_text(",".join(map(str, parts))))
                    known[id(data)] = stem if index is None else add_subscript(stem, label, 1)
        for e in self._expressions:  # A total that is always 0 is left out wherever it stands.
            for data in e.values() if e.local_name in _INCIDENTAL else ():
                if self._is_zero(data):
                    known[id(data)] = 0
        self._name_stock()
        self._sets.choose_letters({self._time.text, *(tex.text for tex in self._symbols.values())})
        for e in (e for e in self._expressions if e.name in self._formulation.symbols):
            if not e.is_indexed() and known[id(e)] is not self._symbols[e.name]:
                self._integrals[id(e)] = stand_in = symbol(e.name)
                known[id(stand_in)], known[id(e)] = known[id(e)], self._symbols[e.name]

    def _derived_symbols(self, name: str) -> Iterator[Tex]:
        """Yield a tilde on a substituted parameter's letter, or Q with the name of its stock."""
        owner, _, local = name.rpartition(".")
        if stem := self._symbols.get(self._substituted.get(name, "")):
            sign, below, index = stem.text.partition("_")
            is_plain = re.fullmatch(r"\\?[A-Za-z]+", sign)
            text = rf"\tilde{{{sign}}}{below}{index}" if is_plain else rf"\tilde{{{stem.text}}}"
            yield box(text, stem.width)
        elif owner:
            usual = self._symbols.get(local) or letter(_USUAL_SYMBOLS.get(local, ""))
            subscript = word(owner.replace(".", " "))
            for stem in filter(None, (usual, *_abbreviations(local, is_term=True))):
                yield add_subscript(stem, subscript.text, subscript.width)

    def _is_zero(self, expression: Any) -> bool:
        with suppress(TooLong):
            return Typesetter({})(expression.expr).text == "0"
        return False

    def _name_stock(self) -> None:
        """Give symbols to time and to each stretch's stock, and state each total as an integral."""
        known = self.typeset.known
        time = self.typeset.unused_letter("t", ["tau", "u"])
        stock = self.typeset.unused_letter("I", "JqX")
        self._time = time
        split = {stretch: self._sets.split_name(stretch.block.name) for stretch in self._stretches}
        kinds = list(dict.fromkeys(name for name, _ in split.values()))
        for stretch, (kind, members) in split.items():
            own = with_indices(stock, [str(kinds.index(kind) + 1)] * (len(kinds) > 1) + members)
            self._stocks[stretch] = own
            known[id(stretch.piece.clock)] = time
            known[id(stretch.on_hand)] = box(f"{own.text}({time.text})", own.width + 2.5)
            known[id(stretch.wait)] = stretch.served_at - stretch.piece.clock
            for end, name in ((stretch.start, "opening_stock"), (stretch.end, "closing_stock")):
                at = surround(own.text, put_in_brackets(self.typeset(end)), "", own.width, ATOM)
                known[id(stretch.block.component(name))] = box(at.text, at.width)
        for stretch in self._stretches:
            for name in QUANTITIES:
                known[id(stretch.block.component(name))] = self._total(stretch, name, 1)
            if stretch.price is not None:
                price = stretch.piece.laws["price"]
                known[id(stretch.block.sales_value)] = self._total(stretch, "units_sold", price)
        for total, quantity, laws in self._weightings:
            known[id(total)] = sum(self._total(stretch, quantity, law) for stretch, law in laws)

    def _total(self, stretch: StretchBlock, quantity: str, weight: Expr) -> Expr:
        density = times(weight, _densities(stretch).get(quantity, 0))
        if is_number(density, 0) or is_number(stretch.length, 0):
            return 0
        return Integral(0, (stretch.start, stretch.end, density), stretch.piece.clock, None)

    def _stock_equations(self) -> Iterator[Equation]:
        for stretch in (stretch for stretch in self._stretches if not is_number(stretch.length, 0)):
            rates = _densities(stretch)
            stock = self._stocks[stretch].text
            t = self._time.text
            change = rates["units_produced"] - rates["units_sold"] - rates.get("units_spoiled", 0)
            start, end = (self.typeset(time).text for time in (stretch.start, stretch.end))
            known = stretch.block.opening_stock if stretch.forward else stretch.block.closing_stock
            given = f"{self.typeset(known).text} = {self.typeset(stretch.known).text}"
            law = self._align_equation(rf"\frac{{d{stock}}}{{d{t}}}", "=", change)
            where = rf"&\quad \text{{for }} {start} \le {t} \le {end}, \text{{ with }} {given}"
            yield Equation(_STOCK, stretch.block.name, f"{law} \\notag \\\\\n  {where}")

    def _definitions(self) -> Iterator[Equation]:
        """Yield an equation for each named term, in the order in which the model made them."""
        every = [data for e in self._expressions for data in e.values()]
        stocked = {id(stretch.block.parent_block()) for stretch in self._stretches} | {id(self._m)}

        def is_wanted(data: Any) -> bool:
            name = data.parent_component().local_name
            is_incidental = name in _INCIDENTAL and id(data.parent_block()) in stocked
            is_own = not self._stretches and name in QUANTITIES  # Written by hand, in closed form.
            is_own |= data.parent_component().name in self._formulation.symbols
            return is_own or not is_incidental or id(data) in self.typeset.used

        found: dict[int, Equation] = {}
        while fresh := [data for data in every if id(data) not in found and is_wanted(data)]:
            for data in fresh:
                name = self.typeset(data).text
                meant = self._integrals.get(id(data), data.expr)
                found[id(data)] = Equation(
                    _TERMS, data.name, self._align_equation(name, "=", meant)
                )
        is_named = (data for data in every if isinstance(self.typeset.known[id(data)], Tex))
        yield from (found[id(data)] for data in is_named if id(data) in found)

    def _constraints(self) -> Iterator[Equation]:
        for stretch in self._stretches:
            constraints = stretch.block.component_data_objects(pyo.Constraint, active=True)
            if any(
                r.parent_component().doc == DEMAND_RULE and _holds_a_decision(r)
                for r in constraints
            ):
                yield Equation(
                    _CONSTRAINTS,
                    DEMAND_RULE,
                    self._typeset_constraint(_law(stretch, "demand") >= 0, "demand"),
                )
        for constraint in self._m.component_data_objects(pyo.Constraint, active=True):
            meaning = constraint.parent_component().doc or constraint.name
            is_added = id(constraint.parent_block()) in self._inner
            if not is_added or (meaning != DEMAND_RULE and _holds_a_decision(constraint)):
                yield Equation(
                    _CONSTRAINTS, meaning, self._typeset_constraint(constraint.expr, meaning)
                )
        for variable in self._m.component_data_objects(pyo.Var):
            if bounds := self._bounds(variable, variable.lower, variable.upper):
                bounds += r", \text{ a whole number}" * variable.is_integer()
                yield Equation(_CONSTRAINTS, f"the range of {variable.name}", bounds)
        for count in self._formulation.counts:
            if not self.is_number(count.name):
                yield Equation(_CONSTRAINTS, f"the range of {count.name}", self._count_range(count))

    def _count_range(self, count: Any) -> str:
        low, high = (value_of(bound, self._m) for bound in (count.minimum, count.maximum))
        high = None if is_number(high, float("inf")) else high
        return self._bounds(self._m.component(count.name), low, high) + r", \text{ a whole number}"

    def _bounds(self, variable: Any, low: Expr, high: Expr) -> str:
        name = self.typeset(variable).text
        if low is None:
            return "" if high is None else rf"{name} &\le {self.typeset(high).text}"
        declared_as = variable.parent_component().name
        positive = any(d.positive for d in self._formulation.decisions if d.name == declared_as)
        is_strict = positive and is_number(low, 0)
        if high is None:
            return f"{name} &{'>' if is_strict else _GE} {self.typeset(low).text}"
        ends = [self.typeset(end).text for end in (low, high)]
        return f"{ends[0]} &{'<' if is_strict else _LE} {name} {_LE} {ends[1]}"

    def _typeset_constraint(self, relation: Expr, meaning: str) -> str:
        try:
            if len(relation.args) > 2:
                return "&" + self.typeset.relation(relation).text
            first, second = relation.args
            sign = _LE if hasattr(relation, "strict") else "="
            left, right = self.typeset(first).width, self.typeset(second).width
            # The side with decisions goes first, unless it is too wide to stand there.
            if left > max(right, LINE / 4) or (right <= LINE / 4 and not is_variable(first)):
                first, second = second, first
                sign = _GE if sign == _LE else sign
            if self.typeset(first).width > LINE / 4:
                first, second = 0, second - first
            return self._align_equation(self.typeset(first).text, sign, second, meaning)
        except TooLong:
            return rf"&\text{{{escape_text(meaning)}}}"

    def _align_equation(self, left: str, sign: str, right: Expr, otherwise: str = "") -> str:
        try:
            lines = self.typeset(right).lines()
        except TooLong:
            lines = [rf"\text{{({escape_text(otherwise or 'too long to print')})}}"]
        return f"{left} &{sign} " + " \\notag \\\\\n  &\\quad ".join(lines)


def _holds_a_decision(constraint: Any) -> bool:
    return bool(constraint.expr.is_potentially_variable())


def _law(stretch: StretchBlock, name: str) -> Expr:
    law = stretch.piece.laws[name]
    return law + times(_law(stretch, "stock_effect"), stretch.on_hand) if name == "demand" else law


def _densities(stretch: StretchBlock) -> dict[str, Expr]:
    """Return the rate at which each total grows, in the author's own laws."""
    demand = _law(stretch, "demand")
    made = _law(stretch, "inflow")
    stock = stretch.on_hand
    if stretch.waits is None:
        spoiled = times(_law(stretch, "decay"), stock)
        rates = {"stock_integral": stock, "units_sold": demand, "units_spoiled": spoiled}
    else:
        share = _law(stretch, "waits")
        waiting, lost = times(demand, share), times(demand, 1 - share)
        rates = {"backlog_integral": -stock, "units_lost": lost}
        rates |= {"units_sold": waiting, "units_backlogged": waiting}
    return rates | {"units_produced": made}


def _is_letter(name: str) -> bool:
    """Return whether a name such as a1 or theta is a symbol already, and not a short word."""
    tex = letter(name)
    return tex is not None and ("_" not in tex.text or name[-1].isdigit() or name[-2:-1] == "_")


def _family_symbols(name: str) -> list[Tex]:
    """Return the family's letter with the other words as a subscript: C for cost_holding."""
    *owners, local = name.split(".")
    words = local.split("_")
    family = "integral" if words[-1] == "integral" else words[0]
    if family not in _FAMILIES or not (rest := [*owners, *(w for w in words if w != family)]):
        return []
    if len(" ".join(rest)) > _LONGEST_SUBSCRIPT and not owners:  # Initials would hide the stock.
        rest = ["".join(part[:1] for part in rest)]
    index = word(" ".join(rest))
    return [add_subscript(box(_FAMILIES[family], 1), index.text, index.width)]


def _abbreviations(name: str, is_term: bool) -> Iterator[Tex | None]:
    """Yield symbols to try in turn: c_a for advert_cost, a term's initials, and last the name."""
    words = [w for w in re.findall("[A-Za-z0-9]+", name) if w not in ("at", "for", "of", "in")]
    initials = "".join(w[0] for w in words)
    if len(words) == 1:
        cases = [initials.upper()] if is_term else [initials, initials.upper(), words[0][:2]]
        yield from (letter(case) for case in cases if case not in ("d", "e", "t", "I"))
    elif words and is_term:
        yield word(initials.upper())
    elif words:
        yield letter(initials[-1] + initials[:-1])
    yield from (word(name), word(f"{name} term"))


def _in_words(name: str) -> str:
    return re.sub("[_.]", " ", re.sub("^(cost|revenue)_", r"\1: ", name)).capitalize()


def _index(text: str) -> str:
    return text if text.replace(",", "").isdigit() else rf"\text{{{text}}}"


def _notation(rows: Sequence[tuple[str, str, str, str]]) -> Iterator[str]:
    for first in range(0, len(rows), _ROWS_OF_A_TABLE):
        lines = []
        last = ""
        for kind, sign, meaning, unit in rows[first : first + _ROWS_OF_A_TABLE]:
            if kind != last:
                if last:
                    lines.append(r"\midrule")
                lines.append(rf"\multicolumn{{3}}{{l}}{{\emph{{{kind}}}}} \\")
            lines.append(rf"${sign}$ & {escape_text(meaning)} & {_unit(unit)} \\")
            last = kind
        head = [r"\begin{center}\small", r"\begin{tabular}{lp{0.48\linewidth}l}", r"\toprule"]
        yield "\n".join([*head, *lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"])


def _unit(unit: str) -> str:
    stem, _, power = ("" if unit in ("number", "count") else unit).partition("^")
    return escape_text(stem) + rf"\textsuperscript{{{escape_text(power)}}}" * bool(power)


def _displays(equations: Sequence[Equation]) -> Iterator[str]:
    """Yield an `align` for each group. A comment gives each equation's name in the model."""
    for group in (_STOCK, _TERMS, _CONSTRAINTS):
        if own := [f"% {format_cell(e.name)}\n{e.text}" for e in equations if e.group == group]:
            body = " \\\\\n".join(own)
            yield f"{group}\n{{\\allowdisplaybreaks\n\\begin{{align}}\n{body}\n\\end{{align}}}}"
