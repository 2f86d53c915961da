"""What a formulation file declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.environ as pyo

from formulations.parts.accounts import add_profit
from formulations.parts.declarations import Choice, Count, Decision, Parameter, Scenario
from formulations.parts.rates import Rates


class NotApplicable(Exception):
    """Raised by a paper's own procedure for a scenario that it does not cover."""


@dataclass(frozen=True)
class Runaway:
    """An exact test that profit has no maximum. Optional: the search also probes far out."""

    decisions: tuple[str, ...]  # Those that run away. A maximum on any of them stops it.
    because: str
    when: Callable[[Scenario], Any]  # Gets arrays: the parameters, and min_X and max_X.


@dataclass(frozen=True, eq=False)
class Formulation:
    """A model: its columns, and a function that builds each regime's NLP on a Block.

    `build` finds every parameter on the block as a mutable Param, and every choice and
    count as a plain attribute. Profit is then formed from the Expressions that it named
    `revenue`, `revenue_*` and `cost_*`.
    """

    title: str
    parameters: Sequence[Parameter]
    decisions: Sequence[Decision]
    build: Callable[[pyo.Block, str], None]
    example: Mapping[str, float | str]
    regimes: Sequence[str] = ("",)
    choices: Sequence[Choice] = ()
    count: Count | None = None
    rates: Rates | None = None
    citation: str = ""
    basis: str = "per unit time"  # Of profit, revenue and the costs.
    reports: Sequence[str] = ()  # Further Expressions to give a result column.
    runaways: Sequence[Runaway] = ()
    # Where the model is inexact: messages, each with a test on arrays of parameters and
    # results. A row that meets one is `failed` rather than `optimal`.
    cautions: Mapping[str, Callable[[Scenario], Any]] = field(default_factory=dict)
    procedure: Callable[[Scenario], Mapping[str, Any]] | None = field(default=None, repr=False)

    def extended(
        self,
        *,
        title: str,
        parameters: Sequence[Parameter] = (),
        decisions: Sequence[Decision] = (),
        choices: Sequence[Choice] = (),
        example: Mapping[str, float | str] | None = None,
        **changes: Any,
    ) -> "Formulation":
        """This model with more columns, and any other field replaced.

        What was proved of the original is dropped: its runaway tests and its procedure.
        """
        return replace(
            self,
            title=title,
            parameters=(*self.parameters, *parameters),
            decisions=(*self.decisions, *decisions),
            choices=(*self.choices, *choices),
            example={**self.example, **(example or {})},
            **{"runaways": (), "procedure": None, "citation": "", **changes},
        )

    def populate(self, m: pyo.Block, regime: str, values: Mapping[str, Any]) -> None:
        """Build one regime on `m`, with everything but an Objective."""
        for parameter in self.parameters:
            value = float(values[parameter.name])
            param = pyo.Param(initialize=value, mutable=True, doc=parameter.meaning)
            m.add_component(parameter.name, param)
        for choice in self.choices:
            setattr(m, choice.name, values[choice.name])
        if self.count:
            setattr(m, self.count.name, int(values[self.count.name]))
        self.build(m, regime)
        add_profit(m)
