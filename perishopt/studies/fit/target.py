"""The model that a fitted sheet names, found from what the models declare."""

import os
from typing import NamedTuple

from formulations.parts import Formulation
from perishopt.common.errors import InputError
from perishopt.models.catalog import Catalog, ModelRef, load
from perishopt.studies.fit.request import Request

# A till shows nobody waiting for a delivery, and nobody paying for what spoiled. With shortages
# allowed and no cost given for them, the best policy would be never to hold stock.
_AS_A_SHOP = {"shortages": "no", "variant": "corrected"}
_EXPECTED = ("order_cost", "unit_cost", "holding_cost", "decay_rate")


class Target(NamedTuple):
    ref: ModelRef
    choices: dict[str, str]

    @property
    def formulation(self) -> Formulation:
        return load(self.ref)

    @property
    def parameters(self) -> dict[str, bool]:
        """Those that have an effect under the choices, and whether each is required."""
        chosen = {c.name: c.values[0] for c in self.formulation.choices} | self.choices
        return {
            p.name: p.default is None
            for p in self.formulation.parameters
            if not p.used_when or chosen[p.used_when[0]] in p.used_when[1:]
        }

    def decides(self, name: str) -> bool:
        return any(name == (d.each or d.name) for d in self.formulation.decisions)

    def still_to_set(self, given: list[str]) -> list[str]:
        """What it requires, and what has a default but is hardly ever 0 in a shop."""
        wanted = (name for name, needed in self.parameters.items() if needed or name in _EXPECTED)
        return [name for name in wanted if name not in given]


def target_for(request: Request, model: str | os.PathLike[str] | None) -> Target:
    """The model asked for, or else the suitable one that requires the least of the user."""
    catalog = Catalog(model)
    if catalog.default:
        if target := _suited(catalog.default, request):
            return target
        raise InputError(
            f"{catalog.default.name} has no {request.law} demand: it must decide a price, and "
            f"have base_demand and {request.response}. Try another --law, or leave out --model."
        )
    # Installing a package of models must not change what a history is fitted to.
    own = (ref for ref in catalog.refs if ref.target == f"formulations.{ref.name}")
    suited = filter(None, (_suited(ref, request) for ref in own))
    return min(suited, key=lambda target: sum(target.parameters.values()))


def _suited(ref: ModelRef, request: Request) -> Target | None:
    choices = {}
    for choice in load(ref).choices:
        if request.law in choice.values and _selects(load(ref), choice.name, request.response):
            choices[choice.name] = request.law
        elif _AS_A_SHOP.get(choice.name) in choice.values:
            choices[choice.name] = _AS_A_SHOP[choice.name]
    target = Target(ref, choices)
    has_law = {"base_demand", request.response} <= set(target.parameters)
    return target if has_law and target.decides("price") else None


def _selects(formulation: Formulation, choice: str, parameter: str) -> bool:
    return any(p.name == parameter and p.used_when[:1] == (choice,) for p in formulation.parameters)
