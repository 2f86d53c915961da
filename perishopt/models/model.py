"""A formulation as the engine uses it: built, translated and cached for each structure."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.parts import Count, Decision, Formulation, Scenario
from formulations.parts.accounts import account_sign, is_only_costs
from formulations.parts.declarations import FormulationError, value_of
from formulations.parts.lists import component_named, list_name
from formulations.parts.measures import NEEDS
from formulations.parts.quadrature import with_fineness
from perishopt.common.arrays import Array
from perishopt.common.errors import InputError
from perishopt.models.aims import (
    LEAST_COST,
    MOST_PROFIT,
    PER_TIME,
    Aim,
    check_declared_aim,
    declared_aim,
)
from perishopt.models.audit import Audit, audit_of, is_auditable
from perishopt.models.catalog import ModelRef, load, locate_errors_in, sources_of
from perishopt.models.columns import RESULTS, list_results
from perishopt.models.expansion import example_sizes, with_whole_lists
from perishopt.models.frozen_values import refuse_frozen_values
from perishopt.models.restriction_columns import SURPLUS_OUTPUT, AddedTerms, add_terms
from perishopt.nlp.program import Program
from perishopt.nlp.translate import translate


@dataclass(frozen=True)
class Structure:
    """All that changes a model's equations, as opposed to its numbers."""

    regime: str
    choices: tuple[tuple[str, str], ...]
    counts: tuple[tuple[str, int], ...] = ()  # The value of each whole-number decision.
    terms: AddedTerms = field(default_factory=AddedTerms)

    @property
    def plain(self) -> "Structure":
        """The same structure, without the terms that a row adds to the formulation."""
        return replace(self, terms=AddedTerms())

    @property
    def settings(self) -> dict[str, Any]:
        """The choices and the whole numbers, by name."""
        return dict((*self.choices, *self.counts))

    @property
    def label(self) -> str:
        """What sets it apart from a row's other structures."""
        return ", ".join(filter(None, (self.regime, *(f"{k} = {n}" for k, n in self.counts))))


class Compiled(NamedTuple):
    program: Program
    constants: dict[str, float]  # Params that the formulation's own code made.
    only_costs: bool
    stocked: pyo.ConcreteModel | None  # Kept if it was stated in rates, for the audit.


class Model:
    def __init__(self, ref: ModelRef, fineness: int = 0, aim: Aim | None = None) -> None:
        """Load a formulation.

        Args:
            ref: The formulation.
            fineness: Chooses the rule for the sums of a model that is stated in rates.
            aim: What to seek in place of the formulation's own aim.
        """
        self.ref, self.name, self.fineness = ref, ref.name, fineness
        self.formulation = load(ref)
        self.declared_aim = declared_aim(self.formulation)
        self.stated_aim = aim or self.declared_aim  # This is None if nobody has named an aim.
        self._compiled: dict[Structure, Compiled] = {}
        self._audits: dict[tuple[Structure, bool], Audit | None] = {}

    @property
    def expanded(self) -> "Model":
        """The model with its lists written out, at the sizes of its example unless it has some."""
        sizes = example_sizes(self.formulation)
        if not sizes:
            return self
        return model_for(replace(self.ref, sizes=sizes), self.fineness, self.stated_aim)

    def build_on(self, m: pyo.Block, structure: Structure, values: Mapping[str, Any]) -> None:
        formulation = self.formulation
        with locate_errors_in(self.ref):
            formulation.populate(m, structure.regime, {**values, **structure.settings})
            for decision in formulation.decisions:
                if getattr(component_named(m, decision.name), "ctype", None) is not pyo.Var:
                    raise InputError(f"build() must make a Var named {decision.name}.")
            check_declared_aim(m, formulation)

    def compiled(self, structure: Structure) -> Compiled:
        if structure not in self._compiled:
            m = self.template(structure)
            with locate_errors_in(self.ref):
                # A stated aim may leave out a decision that other results depend on.
                translation = translate(m, self._outputs(m), bool(self.stated_aim))
                for decision in self.formulation.decisions:
                    if not places_of(decision, translation.program):
                        name = decision.name
                        raise FormulationError(
                            f"neither profit nor a constraint uses {name}.", name
                        )
                if all(known.regime != structure.regime for known in self._compiled):
                    names = [parameter.name for parameter in self.formulation.parameters]
                    sources = sources_of(self.ref).values()
                    rebuild = partial(self.template, structure)
                    refuse_frozen_values(rebuild, self.example, names, sources)
            constants = {parameter.name: parameter.value for parameter in translation.parameters}
            self._compiled[structure] = Compiled(
                translation.program,
                constants,
                is_only_costs(m.profit),
                m if is_auditable(m) else None,
            )
        return self._compiled[structure]

    def audit(self, structure: Structure, whole: bool = False) -> Audit | None:
        """Return an audit of the stretches that rest on sums, or of all of them if `whole`.

        It is None if there are no such stretches.
        """
        if (structure, whole) not in self._audits:
            m = self.compiled(structure).stocked
            with locate_errors_in(self.ref):
                self._audits[structure, whole] = None if m is None else audit_of(m, whole)
        return self._audits[structure, whole]

    def parameters(self, structure: Structure, values: Mapping[str, Any], count: int) -> Array:
        """Return the matrix that the structure's program takes, from values by name."""
        program, constants, *_ = self.compiled(structure)
        matrix = np.empty((len(program.parameters), count))
        for row, name in zip(matrix, program.parameters, strict=True):
            row[:] = values[name] if name in values else constants[name]
        return matrix

    def completed(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Return the values, with defaults that follow another parameter filled in."""
        filled = dict(values)
        for parameter in self.formulation.parameters:
            if isinstance(parameter.default, str):
                own = filled[parameter.name]
                filled[parameter.name] = np.where(np.isnan(own), filled[parameter.default], own)
        return filled

    def structures(self, counts: tuple[int, ...] = (1,)) -> Iterator[Structure]:
        """Yield every regime under every combination of choices, the defaults first.

        Each whole number takes the values in `counts`, or the nearest that the example allows.
        """
        model = self.expanded
        formulation = model.formulation
        options = ([(c.name, value) for value in c.values] for c in formulation.choices)
        for choices in product(*options):
            values = {**model.example, **dict(choices)}
            tried = [
                [(c.name, int(n)) for n in np.unique(np.clip(counts, *self.range_of(c, values, 1)))]
                for c in formulation.counts
            ]
            for counted, regime in product(product(*tried), formulation.regimes):
                yield Structure(regime, choices, counted)

    def range_of(self, count: Count, values: Mapping[str, Any], rows: int) -> tuple[Array, Array]:
        """Return the first and last value within a count's declared bounds. The last may be inf."""
        with locate_errors_in(self.ref):
            low, high = (
                on_rows(partial(value_of, bound), values, rows)
                for bound in (count.minimum, count.maximum)
            )
        slack = 1e-9  # 0.3 / 0.1 is 3.
        return np.fmax(np.ceil(low - slack), 0), np.fmin(np.floor(high + slack), np.inf)

    def default_programs(self) -> list[Program]:
        """Return a program for each regime, with the default choices and the least count."""
        structures = islice(self.structures(), len(self.formulation.regimes))
        return [self.compiled(structure).program for structure in structures]

    @cached_property
    def effort(self) -> int:
        """The operations in a row's profit expressions, which its time to solve follows."""
        counts, programs = self.formulation.counts, self.default_programs()
        operations = sum(len(program.tape.plan(program.objective)) for program in programs)
        # Each count up to the maximum is an NLP, and the larger ones are that much longer.
        return operations * math.prod(max(1, count.default_maximum) ** 2 for count in counts)

    @cached_property
    def least_cost(self) -> bool:
        """Whether the model has costs and no revenue. Its profit is then minus its cost."""
        structures = islice(self.structures(), len(self.formulation.regimes))
        return all(self.compiled(structure).only_costs for structure in structures)

    @cached_property
    def has_accounts(self) -> bool:
        """Whether profit depends on the policy. A model with another aim may have no money."""
        return any(p.tape.varies(p.outputs["profit"]) for p in self.default_programs())

    @property
    def has_whole_numbers(self) -> bool:
        """Whether any decision is a whole number, be it a plain int or an integer Var."""
        return bool(self.formulation.counts) or any(d.whole for d in self.formulation.decisions)

    @property
    def has_revenue(self) -> bool:
        """Whether a policy can break even."""
        return self.has_accounts and not self.least_cost

    @property
    def aim(self) -> Aim:
        """What the search seeks."""
        return self.stated_aim or self.own_aim

    @property
    def own_aim(self) -> Aim:
        """What the formulation seeks, if a run states no other aim."""
        return self.declared_aim or (LEAST_COST if self.least_cost else MOST_PROFIT)

    @property
    def tie_breaker(self) -> Aim | None:
        """What chooses among policies that are equally good for the aim, if anything does."""
        if not self.aim.agrees_with(self.own_aim):
            return self.own_aim
        if self.aim.is_profit or not self.has_accounts:
            return None
        return LEAST_COST if self.least_cost else MOST_PROFIT

    @property
    def must_pay(self) -> bool:
        """Whether a best policy that makes a loss is `unprofitable`.

        That is so only where profit is sought. Under another aim, other policies may well pay.
        """
        return self.aim.is_profit and not self.least_cost

    @cached_property
    def example(self) -> dict[str, Any]:
        """A value for every parameter."""
        values: dict[str, Any] = dict(self.formulation.example)
        for parameter in self.formulation.parameters:
            default = parameter.default
            values.setdefault(
                parameter.name, values.get(default) if isinstance(default, str) else default
            )
        return {name: 1.0 if value is None else value for name, value in values.items()}

    @cached_property
    def result_columns(self) -> list[str]:
        formulation = self.formulation
        names = ["regime"] if any(formulation.regimes) else []
        names += [count.name for count in formulation.counts]
        names += [decision.name for decision in formulation.decisions]
        for program in self.default_programs():
            names += [name for name in program.outputs if _has_own_column(name)]
        names += [*formulation.reports, *list_results(formulation)]
        return list(dict.fromkeys(names))

    @cached_property
    def outputs(self) -> set[str]:
        """The Expressions whose values are results, with the measures that the model has."""
        return {name for program in self.default_programs() for name in program.outputs}

    def scenario(self, structure: Structure, values: Mapping[str, Any]) -> Scenario:
        """Return values as the formulation's own functions take them."""
        is_one_row = not any(isinstance(value, np.ndarray) for value in values.values())
        if is_one_row:  # A function that gets whole columns puts each row's lists together itself.
            values = with_whole_lists(values, dict(self.ref.sizes))
        return Scenario(**{**values, **structure.settings})

    def template(
        self, structure: Structure, values: Mapping[str, Any] | None = None
    ) -> pyo.ConcreteModel:
        """Build a structure with its Objective, from these values or else the example's."""
        m = pyo.ConcreteModel()
        with with_fineness(self.fineness):
            self.build_on(m, structure, values or self.example)
        with locate_errors_in(self.ref):
            add_terms(m, structure.terms, self.formulation, self.stated_aim or MOST_PROFIT)
        return m

    def _outputs(self, m: pyo.Block) -> list[str]:
        scalars = [
            name for name, e in m.component_map(pyo.Expression).items() if not e.is_indexed()
        ]
        wanted = [*RESULTS, *NEEDS, SURPLUS_OUTPUT, *self.formulation.reports]
        if self.declared_aim:
            wanted.append(self.declared_aim.result.removesuffix(PER_TIME))
        elements = [name for name in self.formulation.reports if name != list_name(name)]
        return [name for name in scalars if name in wanted or account_sign(name)] + elements


def _has_own_column(output: str) -> bool:
    """Tell whether an output is a column of results even if the formulation does not report it."""
    return output in RESULTS or account_sign(output) != 0


def model_for(ref: ModelRef, fineness: int = 0, aim: Aim | None = None) -> Model:
    return _model_for(ref, fineness, aim)


_model_for = cache(Model)


def places_of(decision: Decision, program: Program) -> list[int]:
    """Return where a decision's variables stand among the program's."""
    return list(_places_by_name(program).get(decision.name, ()))


@lru_cache(maxsize=256)
def _places_by_name(program: Program) -> dict[str, list[int]]:
    """Return the places of the variables, under the name of each and under that of its list."""
    places: dict[str, list[int]] = {}
    for place, variable in enumerate(program.variables):
        for name in {variable.name, list_name(variable.name)}:
            places.setdefault(name, []).append(place)
    return places


def decisions_at(formulation: Formulation, program: Program, x: Array) -> dict[str, Any]:
    """Return one point's decisions by name, as numbers, or as a list for an indexed one."""
    values = {d: x[places_of(d, program)].tolist() for d in formulation.decisions}
    return {d.name: found if d.each else found[0] for d, found in values.items()}


def on_rows(function: Callable[[Scenario], Any], values: Mapping[str, Any], rows: int) -> Array:
    """Evaluate a formulation's function for every row.

    It gets whole columns if it can take arrays. One with `and` or `sqrt` goes row by row.
    """
    with np.errstate(all="ignore"):
        if rows != 1:  # With an older NumPy, pyo.sqrt of one number in an array gives None.
            with suppress(TypeError, ValueError):
                return np.broadcast_to(np.asarray(function(Scenario(**values)), dtype=float), rows)
        columns = {name: np.broadcast_to(column, rows) for name, column in values.items()}
        each = (Scenario(**{n: c[row] for n, c in columns.items()}) for row in range(rows))
        return np.array([function(s) for s in each], dtype=float)
