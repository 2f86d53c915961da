"""Tells Formulation how to show itself in a notebook. It loads the typesetter only when asked."""

from formulations.parts import Formulation


def _typeset(formulation: Formulation, mime_type: str) -> str:
    from perishopt.studies.latex.notebook import typeset_for_notebook

    return typeset_for_notebook(formulation, mime_type)


Formulation.typesetter = _typeset
