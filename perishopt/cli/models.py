"""`perishopt models`."""

from typing import Annotated

import typer

from perishopt.cli import options as o
from perishopt.common.errors import InputError, join_words


def models(
    model: o.AnyModel = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the tables as Markdown.")
    ] = False,
    latex: Annotated[
        bool,
        typer.Option("--latex", help="Print its notation, equations and constraints in LaTeX."),
    ] = False,
    set_: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="With --latex: a choice, whole number or regime."
        ),
    ] = None,
) -> None:
    """List the models, or one model's columns and decisions, or its equations.

    \b
    Example:
      perishopt models kapoor
      perishopt models mine.py --latex > model.tex
    """
    from perishopt.cli.terminal import console, show, show_table
    from perishopt.models.catalog import Catalog, gallery, load, model_ref
    from perishopt.models.describe import (
        as_markdown,
        columns_table,
        decisions_table,
        rules_sentence,
    )
    from perishopt.models.model import model_for

    if set_ and not latex:
        raise InputError("--set chooses among a model's equations, so it needs --latex.")
    if latex:
        from perishopt.studies.latex.equations import as_latex

        if model is None or markdown:
            raise InputError(
                "--latex needs a model, and no --markdown: perishopt models MODEL --latex"
            )
        print(as_latex(model_for(model_ref(model)), o.pairs("--set", set_)), end="")
        return
    if model is None:
        listing = [
            (ref.name, formulation.title) for ref, formulation in Catalog().loadable_models()
        ]
        show_table([("model", "what it is for"), *listing], wrap={1})
        show("", "`perishopt models MODEL` lists a model's columns.")
        show(f"`perishopt new FILE.py --from NAME` copies one, or any of {join_words(gallery())}.")
        return
    formulation = load(ref := model_ref(model))
    columns, decisions = columns_table(formulation), decisions_table(formulation)
    if markdown:
        print(as_markdown(columns), as_markdown(decisions), sep="\n\n")
        return
    show(f"{ref.name}: {formulation.title}", style="bold")
    show(*filter(None, [formulation.citation]), "")
    if console().width < 130:  # Too narrow for a column each.
        columns = [
            (n, s, f"{m} ({'; '.join(filter(None, (u, a)))})", d) for n, s, m, u, a, d in columns
        ]
        decisions = [(n, s, f"{m} ({u})", limits) for n, s, m, u, limits in decisions]
    for table in (columns, decisions):
        show_table(table, wrap={2, len(table[0]) - 1})
        show("")
    regimes = f" Regimes: {join_words(formulation.regimes)}." if any(formulation.regimes) else ""
    show(*formulation.requires, rules_sentence(model_for(ref)))
    show(f"Profit and costs are {formulation.basis}.{regimes}")
