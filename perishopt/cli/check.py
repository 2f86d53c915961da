"""`perishopt check`."""

from typing import Annotated

import typer

from perishopt.cli import options as o


def check(
    model: o.ModelArgument,
    draws: Annotated[int, typer.Option(min=1, help="Scenarios for each regime and choice.")] = 8,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Compare a model's expressions with a numerical integration of its rates.

    The exit status is 1 if any term differs.

    \b
    Example:
      perishopt check mine.py
    """
    from perishopt.cli.terminal import say, show
    from perishopt.cli.views import comparisons
    from perishopt.models.catalog import model_ref
    from perishopt.models.model import model_for
    from perishopt.studies.check import check
    from perishopt.studies.check_findings import (
        describe_doubts,
        describe_first_difference,
        describe_no_comparison,
    )

    checked = model_for(model_ref(model))
    if found := check(checked, draws, seed):
        comparisons(found)
    else:
        show(describe_no_comparison(checked))
    if difference := describe_first_difference(checked, found):
        show("", *difference)
    for doubt in describe_doubts(checked):
        say(doubt)
    raise typer.Exit(any(comparison.differs for comparison in found))
