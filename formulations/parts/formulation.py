"""What a formulation file declares."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from typing import Any, NoReturn

import pyomo.environ as pyo

from formulations.parts.accounts import add_profit
from formulations.parts.declarations import (
    Choice,
    Count,
    Decision,
    FormulationError,
    Parameter,
    Scenario,
    as_count,
)
from formulations.parts.field_checks import check_fields, require_mapping
from formulations.parts.inheritance import (
    add_inherited_constraints,
    inherit_fields,
    without_reading,
)
from formulations.parts.lists import indexed_param, sizes_in
from formulations.parts.measures import add_measures
from formulations.parts.rates import Rates
from formulations.parts.slips import BuildWatch
from formulations.parts.substitution import (
    EFFECTIVE,
    Substitution,
    as_substitution,
    substituted_names,
    substituting,
)
from formulations.parts.variables import declared_variables
from formulations.parts.vocabulary import shortages

_HOW_TO_DECLARE: dict[str, tuple[Any, str]] = {
    "parameters": (Parameter, 'Parameter("{}", meaning, unit), or take one from vocabulary'),
    "decisions": (Decision | Count, 'Decision("{}", meaning, unit)'),
    "choices": (Choice, 'Choice("{}", meaning, words)'),
    "regimes": (str, "its name in quotes"),
    "reports": (str, "its name in quotes"),
}

# What gives a notebook's text for a formulation, by MIME type. Importing perishopt fills this in.
TYPESETTERS: dict[str, Callable[["Formulation"], str]] = {}


class NotApplicable(Exception):
    """Raised by a paper's own procedure for a scenario that it does not cover.

    Args:
        *args: Why not, which becomes part of the row's message.
    """


@dataclass(frozen=True)
class Runaway:
    """An exact test that profit has no maximum. Optional: the search also probes far out.

    Args:
        decisions: Those that run away. A maximum on any of them stops it.
        because: The reason, to end the sentence in the row's message.
        when: The test. It gets arrays of the parameters, and min_X and max_X for each decision.
    """

    decisions: tuple[str, ...]
    because: str
    when: Callable[[Scenario], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Formulation:
    """A model: its columns, and a function that builds each regime's NLP on a Block.

    `build` finds on the Block each parameter as a mutable Param, each decision as a Var, and
    each choice and whole number as a plain attribute. Profit is then formed from the Expressions
    that it named `revenue`, `revenue_*` and `cost_*`. With costs alone, the aim is least cost.

    Args:
        title: One line, for `perishopt models`.
        parameters: The numeric input columns.
        decisions: What is to be chosen. Single whole numbers among them are moved to `counts`.
        build: `build(m, regime)` adds one regime's Expressions and Constraints to `m`.
        example: A value for each required parameter, or a list for one that is over a set. It
            fills the template, and `check` draws around it.
        regimes: Names of the cases that each need an NLP of their own. The best wins.
        choices: The input columns of words.
        count: A whole-number decision, as an alternative to listing it in `decisions`.
        rates: For a model written in closed forms, the rates that `check` and the stock curve
            integrate. A model that calls `add_stock` needs none.
        citation: The paper that it comes from.
        basis: What profit, revenue and the costs are measured over.
        reports: Further Expressions to give a result column.
        runaways: Exact tests for `unbounded`.
        cautions: Where the model is inexact: messages, each with a test on arrays of parameters
            and results. A row that meets one is `failed` rather than `optimal`.
        procedure: The paper's own method, for `--solver paper`. From a Scenario, it returns the
            decisions by name, or raises NotApplicable.
        requires: Rules between parameters: sentences, each with a test that must hold. A row
            that breaks one is `invalid`.
        more_counts: The whole-number decisions after the first.
        maximize: The name of an Expression to make as large as possible, in place of profit. Its
            value is the result `objective`.
        minimize: The name of an Expression to make as small as possible, instead.
        symbols: The symbol of any Expression, for the equations in LaTeX: `{"demand": "D"}`. One
            on a Block is named as `supplier.order_quantity`.
        substitutions: What `extended` has put in the place of parameters, in order.
        rates_from: The title of the model that `rates` were written for, if `extended` has kept
            them under another `build`.

    Raises:
        ValueError: If a declaration is of the wrong kind, or a name is declared twice.

    Example:
        >>> import pyomo.environ as pyo
        >>> from formulations.parts import Decision, Formulation, Parameter
        >>> def build(m, regime):
        ...     m.cost_ordering = pyo.Expression(expr=m.fee / m.lot)
        ...     m.cost_holding = pyo.Expression(expr=m.lot / 2)
        >>> FORMULATION = Formulation(
        ...     title="The economic order",
        ...     parameters=[Parameter("fee", "Cost of an order", "money")],
        ...     decisions=[Decision("lot", "Units ordered", "units", positive=True)],
        ...     build=build,
        ...     example={"fee": 50},
        ... )
    """

    title: str
    parameters: Sequence[Parameter]
    decisions: Sequence[Decision]
    build: Callable[[pyo.Block, str], None]
    example: Mapping[str, float | str | Sequence[float]]
    regimes: Sequence[str] = ("",)
    choices: Sequence[Choice] = ()
    count: Count | None = None
    rates: Rates | None = None
    citation: str = ""
    basis: str = "per unit time"
    reports: Sequence[str] = ()
    runaways: Sequence[Runaway] = ()
    cautions: Mapping[str, Callable[[Scenario], Any]] = field(default_factory=dict)
    procedure: Callable[[Scenario], Mapping[str, Any]] | None = field(default=None, repr=False)
    requires: Mapping[str, Callable[[Scenario], Any]] = field(default_factory=dict)
    more_counts: Sequence[Count] = field(default=(), repr=False)
    maximize: str | None = None
    minimize: str | None = None
    symbols: Mapping[str, str] = field(default_factory=dict)
    substitutions: Sequence[Substitution] = ()
    rates_from: str = ""

    def __post_init__(self) -> None:
        for name in _HOW_TO_DECLARE:
            _check_kinds(name, getattr(self, name))
        runaways: Any = self.runaways
        if not (isinstance(runaways, Iterable) and all(isinstance(r, Runaway) for r in runaways)):
            raise FormulationError("runaways lists Runaway(decisions, because, when).", "runaways")
        given: Any = self.count if isinstance(self.count, Sequence) else filter(None, [self.count])
        whole = [d for d in self.decisions if isinstance(d, Count) or (d.whole and not d.over)]
        counts = [as_count(d) for d in (*given, *self.more_counts, *whole)]
        if whole:
            object.__setattr__(self, "decisions", [d for d in self.decisions if d not in whole])
        object.__setattr__(self, "count", counts[0] if counts else None)
        object.__setattr__(self, "more_counts", tuple(counts[1:]))
        self._check_names()
        check_fields(self)
        self._check_sets()
        self._settle_uses()
        self._check_aim()

    def __repr__(self) -> str:
        decided = ", ".join([c.name for c in self.counts] + [d.name for d in self.decisions])
        inputs = f"{len(self.parameters)} parameter{'s' * (len(self.parameters) != 1)}"
        return f"<Formulation {self.title!r}: {inputs}; decides {decided}>"

    def _repr_markdown_(self) -> str | None:
        return TYPESETTERS["text/markdown"](self) if TYPESETTERS else None

    def _repr_latex_(self) -> str | None:
        return TYPESETTERS["text/latex"](self) if TYPESETTERS else None

    @property
    def counts(self) -> tuple[Count, ...]:
        """Every whole-number decision."""
        return (self.count, *self.more_counts) if self.count else ()

    @property
    def sets(self) -> tuple[str, ...]:
        """The names of the sets that parameters are over."""
        return tuple(dict.fromkeys(p.over for p in self.parameters if p.over))

    def extended(
        self,
        *,
        title: str,
        parameters: Sequence[Parameter] = (),
        decisions: Sequence[Decision] = (),
        choices: Sequence[Choice] = (),
        example: Mapping[str, float | str | Sequence[float]] | None = None,
        substitute: Substitution | None = None,
        **changes: Any,
    ) -> "Formulation":
        """This model with more columns, and any other field replaced.

        What was proved of the original is dropped: its runaway tests and its procedure.

        Args:
            title: The new model's title.
            parameters: Further parameters.
            decisions: Further decisions.
            choices: Further choices.
            example: Values for the further parameters, or new ones for the old.
            substitute: For any parameter, a function of `m` that gives the expression to use in
                its place, in `build` and in `rates`. Inside that function, each parameter is
                still the sheet's value. The expression's value is the result `effective_NAME`.
            **changes: Other fields to replace, such as `build` and `regimes`. Either of `maximize`
                and `minimize` replaces the original's aim.

        Returns:
            The new Formulation.

        Raises:
            ValueError: If a name is declared twice, or `substitute` names no parameter.
        """
        for name, added in (("parameters", parameters), ("decisions", decisions)):
            _check_kinds(name, added)
        _check_kinds("choices", choices)
        require_mapping("example", example or {})
        keywords = ["substitute", *(each.name for each in fields(self))]
        for name in changes.keys() - keywords:
            close = get_close_matches(name, keywords, 1)
            advice = f" Did you mean {close[0]}?" if close else ""
            raise FormulationError(f"extended takes no {name}.{advice}", name)
        if changes.keys() & {"maximize", "minimize"}:
            changes = {"maximize": None, "minimize": None, **changes}
        parameters, choices = (*self.parameters, *parameters), (*self.choices, *choices)
        if substitute is not None:
            substitution = as_substitution(substitute, parameters)
            columns = [p.name for p in parameters] + [choice.name for choice in choices]
            changes |= inherit_fields(self, substitution, changes, columns)
        changes["decisions"] = (*changes.get("decisions", self.decisions), *decisions)
        changes.setdefault("rates_from", self._origin_of_rates(changes))
        if isinstance(symbols := changes.get("symbols"), Mapping):
            changes["symbols"] = {**self.symbols, **symbols}
        extension = replace(
            self,
            title=title,
            parameters=parameters,
            choices=choices,
            example={**self.example, **(example or {})},
            **{"runaways": (), "procedure": None, "citation": "", **changes},
        )
        return extension._allow_for_substitutions()

    def populate(self, m: pyo.Block, regime: str, values: Mapping[str, Any]) -> None:
        """Build one regime on `m`, with everything but an Objective.

        Args:
            m: An empty Block.
            regime: One of `regimes`.
            values: A value for each parameter, choice and whole number, by name. The lengths of
                its lists are the sizes of the sets.

        Raises:
            ValueError: For a mistake in the formulation.
        """
        before = set(vars(m))
        try:
            self._populate(m, regime, values, whole_number=int)
        except ValueError as error:
            if not self.counts:
                raise
            # Pyomo refuses a Constraint between plain ints, but takes one between Params.
            for name in set(vars(m)) - before:
                delattr(m, name)
            try:
                self._populate(m, regime, values, whole_number=_as_param)
            except Exception:
                raise error from None

    def _populate(
        self,
        m: pyo.Block,
        regime: str,
        values: Mapping[str, Any],
        whole_number: Callable[[Any], Any],
    ) -> None:
        for name, size in sizes_in(self.parameters, values).items():
            m.add_component(name, pyo.RangeSet(size))
        for parameter in self.parameters:
            value = values[parameter.name]
            if parameter.over:
                param = indexed_param(m, parameter, value)
            else:
                param = pyo.Param(initialize=float(value), mutable=True, doc=parameter.meaning)
            m.add_component(parameter.name, param)
        for choice in self.choices:
            setattr(m, choice.name, values[choice.name])
        for count in self.counts:
            setattr(m, count.name, whole_number(values[count.name]))
        list_length = int(values[self.count.name]) if self.count else None
        watch = BuildWatch(m, self.parameters)
        with (
            declared_variables(m, self.decisions, list_length, watch.before_assigning),
            substituting(m, self.substitutions, self.parameters),
        ):
            self.build(m, regime)
        watch.check([*self.reports, self.maximize or self.minimize or ""])
        add_inherited_constraints(m, self)
        add_profit(m)
        add_measures(m)

    def _origin_of_rates(self, changes: Mapping[str, Any]) -> str:
        """Return what `rates_from` is in an extension that makes these changes."""
        old, new = self.rates, changes.get("rates", self.rates)
        laws = ("demand", "decay")
        if not (old and any(getattr(new, law, None) is getattr(old, law) for law in laws)):
            return ""
        return self.rates_from or self.title * (changes.get("build", self.build) is not self.build)

    def _allow_for_substitutions(self) -> "Formulation":
        """Report each substituted value, and let no test or procedure take it for a constant."""
        names = substituted_names(self.substitutions)
        if not names:
            return self
        return replace(
            self,
            reports=list(dict.fromkeys([*self.reports, *(EFFECTIVE + name for name in names)])),
            runaways=[
                replace(runaway, when=without_reading(runaway.when, names, lambda name: False))
                for runaway in self.runaways
            ],
            procedure=self.procedure and without_reading(self.procedure, names, _refuse_procedure),
        )

    def _settle_uses(self) -> None:
        """The vocabulary's costs of shortage are simply always used if there is no such choice."""
        choices = {choice.name for choice in self.choices}
        orphans = [p for p in self.parameters if p.used_when and p.used_when[0] not in choices]
        for p in orphans:
            if p.used_when[0] != shortages.name:
                raise FormulationError(
                    f"{p.name} is used_when {p.used_when[0]}, which is not in choices.",
                    p.used_when[0],
                )
        if orphans:
            settled = [replace(p, used_when=()) if p in orphans else p for p in self.parameters]
            object.__setattr__(self, "parameters", settled)

    def _check_aim(self) -> None:
        for name in ("maximize", "minimize"):
            if not isinstance(getattr(self, name), str | None):
                raise FormulationError(f"{name} takes one Expression's name, in quotes.", name)
        if self.maximize and self.minimize:
            raise FormulationError("A model has one aim: keep maximize or minimize.", "minimize")

    def _check_sets(self) -> None:
        """Check that each set has a size, and that each list is used only over its own set."""
        declared: list[Any] = [*self.parameters, *self.decisions, *self.counts, *self.choices]
        for over in self.sets:
            if not (isinstance(over, str) and over.isidentifier()):
                raise FormulationError(f'over names one set, such as "item", and not {over!r}.')
            if over in (d.name for d in declared):
                raise FormulationError(f"{over} names a set and a column; rename one.", over)
        set_of = {p.name: p.over for p in self.parameters if p.over}
        for d in declared:
            over = getattr(d, "over", "")
            if over and over not in self.sets:
                raise FormulationError(
                    f"{d.name} is over {over}, but no parameter is, so no row can give its size.",
                    d.name,
                )
            for role in ("default", "minimum", "maximum", "typical"):
                name = getattr(d, role, None)
                if isinstance(name, str) and set_of.get(name, over) != over:
                    raise FormulationError(
                        f"The {role} of {d.name} is {name}, a list over {set_of[name]}, so "
                        f"{d.name} must be over {set_of[name]} too.",
                        d.name,
                    )
        sizes_in(self.parameters, self.example)

    def _check_names(self) -> None:
        decided: list[Any] = [*self.decisions, *self.counts]
        declared: list[Any] = [*self.parameters, *self.choices, *decided]
        for name, times in Counter(d.name for d in declared).items():
            if times > 1:
                raise FormulationError(f"{name} is declared {times} times; keep one.", name)
        parameters = {parameter.name for parameter in self.parameters}
        named = [(p.name, p.default) for p in self.parameters]
        for d in decided:
            named += [(d.name, getattr(d, a, None)) for a in ("minimum", "maximum", "typical")]
        for owner, name in named:
            if isinstance(name, str) and name not in parameters:
                raise FormulationError(
                    f"{owner} refers to {name}, which is not in parameters.", name
                )
        tests = self.requires.values() if isinstance(self.requires, Mapping) else [None]
        if not all(map(callable, tests)):
            raise FormulationError(
                'requires maps each sentence to its test: {"a is over b.": lambda s: s.a > s.b}',
                "requires",
            )


def _refuse_procedure(name: str) -> NoReturn:
    raise NotApplicable(f"it takes {name} for a constant, and this model substitutes for that")


def _as_param(value: Any) -> pyo.Param:
    return pyo.Param(initialize=int(value), mutable=True)


def _check_kinds(name: str, items: Any) -> None:
    kind, form = _HOW_TO_DECLARE[name]
    if isinstance(items, str | kind) or not isinstance(items, Iterable):
        raise FormulationError(f"{name} must be a list, even of one: put [ ] around it.", name)
    for item in items:
        if not isinstance(item, kind):
            shown = item if isinstance(item, str) else getattr(item, "name", item)
            fitting = [n for n, (k, _) in _HOW_TO_DECLARE.items() if isinstance(item, k)]
            is_misplaced = fitting and not isinstance(item, str)
            advice = f"Move it to {fitting[0]}" if is_misplaced else f"Write {form.format(shown)}"
            raise FormulationError(
                f"{name} holds {shown}, a {type(item).__name__}. {advice}.",
                item if isinstance(item, str) else name,
            )
