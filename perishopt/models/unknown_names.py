"""Finds the names in a formulation's `reports` and `symbols` that its `build` never defines."""

from formulations.parts.declarations import FormulationError
from formulations.parts.lists import list_name
from perishopt.common.errors import nearest
from perishopt.models.catalog import sources_of
from perishopt.models.error_lines import describe_error
from perishopt.models.model import Model


def describe_unknown_names(model: Model, field: str) -> list[str]:
    """Return a sentence, with its line, on each name in the field that no regime or choice has."""
    model = model.expanded
    formulation = model.formulation
    missing = dict.fromkeys(map(list_name, getattr(formulation, field)))
    known = {count.name for count in formulation.counts}
    for structure in model.structures() if missing else ():
        known |= {part.name for part in model.template(structure).component_objects()}
        if known.issuperset(missing):
            break
    sentences = []
    for name in (name for name in missing if name not in known):
        match = nearest(name, known)
        advice = f"Did you mean {match}?" if match else "Define it there, as an Expression."
        about = f"{name}:" if field == "symbols" else name
        error = FormulationError(f"{field} names {name}, which build() lacks. {advice}", about)
        sentences.append(describe_error(error, sources_of(model.ref), model.ref.target))
    return sentences
