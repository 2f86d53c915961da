"""Words the refusal of a part of a Pyomo model that has no place on a tape, with a way round it."""

from typing import Any

from pyomo.core import expr as ex
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from perishopt.common.errors import InputError

_WITH_BINARIES = "State the choice with binary Vars and Constraints, or give each case a regime."
_INSTEAD_OF = {
    "SOSConstraint": 'For a Piecewise, pass pw_repn="INC", or write it with minimum and maximum.',
    **dict.fromkeys(("Disjunct", "Disjunction", "LogicalConstraint"), _WITH_BINARIES),
}


class UnsupportedPart(InputError):
    """`about` is the text by which to find the part's line, as in a FormulationError."""

    def __init__(self, sentence: str, about: str = "") -> None:
        super().__init__(sentence)
        self.about = about


def require_environ_model(m: Any) -> None:
    """Refuse anything but a constructed model or Block of `pyomo.environ`."""
    if isinstance(m, IBlock):
        raise InputError(
            "This is a pyomo.kernel model, and perishopt reads only those of pyomo.environ. "
            "Write it as a pyomo.environ.ConcreteModel."
        )
    if not isinstance(m, BlockData):
        raise InputError(f"The model must be a Pyomo model or Block, but is a {type(m).__name__}.")
    if not m.parent_component().is_constructed():
        raise InputError("The model is abstract. Solve what its create_instance() returns.")


def unsupported_component(component: Any) -> InputError:
    kind = component.ctype.__name__
    sentence = f"{component.name} is a {kind}, which perishopt cannot read."
    outermost = component.name.partition(".")[0].partition("[")[0]
    return UnsupportedPart(
        f"{sentence} {_INSTEAD_OF.get(kind, '')}".strip(), about=f"m.{outermost}"
    )


def unsupported_operation(item: Any) -> InputError:
    sentence = f"{item.getname()} ({type(item).__name__}) cannot be differentiated."
    if isinstance(item, ex.ExternalFunctionExpression):
        advice = "Write it with Pyomo's own functions, such as pyo.exp, or as an integral."
        return UnsupportedPart(f"{sentence} {advice}", about=f"m.{item.getname()}")
    if isinstance(item, ex.BooleanExpression):
        advice = "Nest one pyo.Expr_if in another, or test a range with pyo.inequality."
        return UnsupportedPart(f"{sentence} {advice}", about="Expr_if(")
    return UnsupportedPart(sentence)
