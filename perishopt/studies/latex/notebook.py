"""A formulation's notation and equations for a notebook, whose MathJax sets only mathematics."""

import re
from collections.abc import Sequence

from formulations.parts import Formulation
from perishopt.common.errors import InputError
from perishopt.common.exclusive import LOCK
from perishopt.models.catalog import model_ref
from perishopt.models.model import model_for
from perishopt.studies.latex.equations import TypesetModel, typeset_model
from perishopt.studies.latex.escaping import escape_text

_MARKUP = re.compile(r"[\\`*_\[\]<>|&#~!]")


def typeset_for_notebook(formulation: Formulation, mime_type: str) -> str:
    """Return Markdown, or for `text/latex` one display of all the equations.

    A formulation that cannot be built shows its mistake instead.
    """
    try:
        with LOCK:
            typeset = typeset_model(model_for(model_ref(formulation)), {})
    except InputError as error:
        if mime_type == "text/latex":
            return rf"$$\text{{{escape_text(str(error))}}}$$"
        return f"**{_as_markdown_text(formulation.title)}**\n\n{_as_markdown_text(str(error))}"
    return _as_display(typeset) if mime_type == "text/latex" else _as_markdown(formulation, typeset)


def _as_markdown(formulation: Formulation, typeset: TypesetModel) -> str:
    table = ["| Symbol | Meaning | Unit |", "| --- | --- | --- |"] + [
        f"| ${symbol}$ | {_as_markdown_text(meaning)} | {_as_markdown_text(unit)} |"
        for _, symbol, meaning, unit in typeset.notation
    ]
    parts = [f"**{_as_markdown_text(formulation.title)}**", typeset.aim]
    for regime, equations in typeset.equations.items():
        parts += [f"In the regime *{_as_markdown_text(regime)}*:"] * bool(regime)
        parts.append(_align([equation.text for equation in equations]))
    return "\n\n".join([*parts, *typeset.notes, "\n".join(table)])


def _as_display(typeset: TypesetModel) -> str:
    lines = []
    for regime, equations in typeset.equations.items():
        lines += [rf"&\text{{Regime {escape_text(regime.replace('_', ' '))}:}}"] * bool(regime)
        lines += [equation.text for equation in equations]
    return _align(lines)


def _align(lines: Sequence[str]) -> str:
    body = " \\\\\n".join(line.replace(r" \notag", "") for line in lines)
    return f"$$\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n$$"


def _as_markdown_text(text: str) -> str:
    """Write each sign that Markdown, HTML or MathJax would obey so that it is only shown."""
    plain = _MARKUP.sub(lambda sign: f"&#{ord(sign[0])};", " ".join(text.split()))
    return plain.replace("$", "<span>&#36;</span>")  # MathJax pairs no dollars across elements.
