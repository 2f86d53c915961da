"""Tells Formulation how to show itself in a notebook. It loads the typesetter only when asked."""

from functools import partial

from formulations.parts.formulation import TYPESETTERS, Formulation


def _typeset(formulation: Formulation, mime_type: str) -> str:
    from perishopt.studies.latex.notebook import typeset_for_notebook

    return typeset_for_notebook(formulation, mime_type)


for _mime_type in ("text/markdown", "text/latex"):
    TYPESETTERS[_mime_type] = partial(_typeset, mime_type=_mime_type)
