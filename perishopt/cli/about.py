"""The commands about models and solvers."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from perishopt.cli import options as o
from perishopt.common.errors import InputError, listed


def models(
    model: o.AnyModel = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the tables as Markdown.")
    ] = False,
) -> None:
    """List the models, or one model's columns and decisions.

    \b
    Example:
      perishopt models kapoor
    """
    from perishopt.cli.terminal import console, show, show_table
    from perishopt.models.catalog import Catalog, load, model_ref
    from perishopt.models.describe import (
        as_markdown,
        columns_table,
        decisions_table,
        rules_sentence,
    )
    from perishopt.models.model import model_for
    from perishopt.models.starting import gallery

    if model is None:
        listing = [(ref.name, formulation.title) for ref, formulation in Catalog().loadable()]
        show_table([("model", "what it is for"), *listing], wrap={1})
        show("", "`perishopt models MODEL` lists a model's columns.")
        show(f"`perishopt new FILE.py --from NAME` copies one, or any of {listed(gallery())}.")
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
    regimes = f" Regimes: {listed(formulation.regimes)}." if any(formulation.regimes) else ""
    show(*formulation.requires, rules_sentence(model_for(ref)))
    show(f"Profit and costs are {formulation.basis}.{regimes}")


def template(model: o.ModelArgument, output: o.Output = None) -> None:
    """Write a sheet to start from, filled with the paper's example.

    Without -o, it prints CSV. An .xlsx file also explains each column.

    \b
    Example:
      perishopt template ghobadi -o g.xlsx
    """
    from perishopt.cli.terminal import say
    from perishopt.models.catalog import model_ref
    from perishopt.models.model import model_for
    from perishopt.report.template import write_template

    write_template(model_for(model_ref(model)), output)
    if output:
        say(f"Wrote {output}.")


def replicate(model: o.AnyModel = None, output: o.Output = None) -> None:
    """Show each number that the papers print beside the computed one.

    The exit status is 0 when only the known errata differ.

    \b
    Example:
      perishopt replicate chowdhury -o chowdhury.xlsx
    """
    from perishopt.batch.output import checked_target, replacing, writing
    from perishopt.cli.terminal import say
    from perishopt.cli.views import replication
    from perishopt.common.arrays import objects
    from perishopt.studies.replicate import VERDICTS, Figure, replicate
    from perishopt.tables.source import Column, Dialect
    from perishopt.tables.writers import check_format, open_writer

    if output is None:
        figures = replicate(model)
    else:
        check_format(output, 0, 0)
        with replacing(checked_target(output)) as partial, writing(output):
            figures = replicate(model)
            columns = [Column(name, "carried") for name in Figure._fields]
            writer = open_writer(partial, output.suffix, columns, Dialect())
            writer.write([objects(column) for column in zip(*figures, strict=True)])
            writer.close()
    replication(figures, VERDICTS)
    rows = len({(figure.model, figure.source) for figure in figures})
    differing = [figure for figure in figures if figure.verdict == "differs"]
    new = sum(not figure.known_erratum for figure in differing)
    ending = f"{new} of them not known errata" if new else "all known errata"
    say(f"{rows} rows, {len(figures)} printed figures: {len(differing)} differ, {ending}.")
    raise typer.Exit(bool(new))


def solvers() -> None:
    """Try each solver on a real problem, and say how to get the others."""
    from perishopt.api import solve
    from perishopt.cli.terminal import show, show_table
    from perishopt.models.catalog import Catalog
    from perishopt.models.describe import example_row
    from perishopt.models.model import model_for
    from perishopt.solvers.registry import solver_names

    # Every solver can take a model that has a procedure of its own and no count to search.
    ref = next(ref for ref, f in Catalog().loadable() if f.procedure and not f.count)
    table = [("solver", "works", "note")]
    for name in solver_names():
        try:
            result: Any = solve(example_row(model_for(ref)), solver=name).iloc[0]
        except InputError as error:
            table.append((name, "no", str(error)))
            continue
        works = result["status"] == "optimal"
        instead = f", by {result['solver']}: cyipopt is absent" * (result["solver"] != name)
        note = f"profit {result['profit']:.4f}{instead}" if works else result["message"]
        table.append((name, "yes" if works else "no", note))
    show_table(table, wrap={2})
    show("", f"Each tried the {ref.name} example. pyomo:NAME takes any solver that Pyomo knows.")


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE.py")],
    origin: Annotated[
        str | None,
        typer.Option("--from", metavar="NAME", help="A gallery file or a built-in model to copy."),
    ] = None,
) -> None:
    """Write a short working formulation to edit, stated in rates.

    \b
    Examples:
      perishopt new mine.py
      perishopt new mine.py --from production
    """
    from perishopt.models.starting import starting_text

    if file.suffix != ".py":
        raise InputError(f"A formulation's file must end in .py, and {file} does not.")
    starter = starting_text(file.stem, origin)
    try:
        with file.open("x", encoding="utf-8") as written:
            written.write(starter)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}.") from None
    print(f"Wrote {file}. Its first lines say how to run it.", file=sys.stderr)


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
    from perishopt.cli.terminal import say
    from perishopt.cli.views import comparisons
    from perishopt.models.catalog import model_ref
    from perishopt.models.model import model_for
    from perishopt.studies.check import check, left_out_of_profit

    checked = model_for(model_ref(model))
    comparisons(found := check(checked, draws, seed))
    for name in left_out_of_profit(checked):
        say(f"{name} is no part of profit. If it is money, name it revenue_... or cost_...")
    raise typer.Exit(any(comparison.differs for comparison in found))
